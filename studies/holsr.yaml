# Compares hierarchical OLSR with flat OLSR, in the scenario of the paper by Ge, Lamont and Villasenor.
name: holsr
topology: battlefield-131
seeds: 3
# The paper's routers sent each message in a packet of its own, which a short jitter comes close to.
set: { expect: null, routing.mid: false, routing.max_jitter: 20ms, traffic.reports.rate: 0.5/s }

variants:
  routing.protocol: [olsr, holsr]
  pause_s:
    0: { nodes.*-tank.mobility.pause: 0s, nodes.*-soldier.mobility.pause: 0s }
    150: { nodes.*-tank.mobility.pause: 150s, nodes.*-soldier.mobility.pause: 150s }
    300: { nodes.*-tank.mobility.pause: 300s, nodes.*-soldier.mobility.pause: 300s }
    600: { nodes.*-tank.mobility.pause: 600s, nodes.*-soldier.mobility.pause: 600s }
    900: { nodes.*-tank.mobility.pause: 900s, nodes.*-soldier.mobility.pause: 900s }

metrics:
  control_packets: { sum: networks.*.l3_control_packets_per_s, label: Control packets a second }
  control_kbps: { sum: networks.*.l3_control_bps.total, scale: 0.001, label: Control traffic (kbit/s) }
  pdr: { figure: traffic.pdr, label: Delivery ratio }
  delay_ms: { figure: traffic.latency_ms.mean, label: Mean delay (ms) }

plots:
  table-1: { x: pause_s, y: control_packets }
  figure-3: { x: pause_s, y: pdr }
  figure-4: { x: pause_s, y: delay_ms }
