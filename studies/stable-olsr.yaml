# Compares stability-based relay (MPR) selection with plain OLSR, at top speeds from 5 to 30 m/s.
name: stable-olsr
topology: drones-20
seeds: 20
set: { expect: null }

variants:
  weight:
    plain OLSR: { routing.protocol: olsr }
    node: { routing.stability.weight: node }
    link: { routing.stability.weight: link }
    combined: { routing.stability.weight: combined }
  top_speed_m_s:
    5: { nodes.drone.mobility.speed: [1m/s, 5m/s] }
    10: { nodes.drone.mobility.speed: [1m/s, 10m/s] }
    15: { nodes.drone.mobility.speed: [1m/s, 15m/s] }
    20: { nodes.drone.mobility.speed: [1m/s, 20m/s] }
    25: { nodes.drone.mobility.speed: [1m/s, 25m/s] }
    30: { nodes.drone.mobility.speed: [1m/s, 30m/s] }

metrics:
  pdr: { figure: traffic.pdr, label: Delivery ratio }
  throughput_kbps: { figure: traffic.goodput_bps, scale: 0.001, label: Throughput (kbit/s) }
  delay_ms: { figure: traffic.latency_ms.mean, label: Mean delay (ms) }
  control_packets: { figure: networks.air.l3_control_packets_per_s, label: Control packets a second }
  control_kbps: { figure: networks.air.l3_control_bps.total, scale: 0.001, label: Control traffic (kbit/s) }

plots:
  figure-2-packets: { x: top_speed_m_s, y: control_packets }
  figure-2-bytes: { x: top_speed_m_s, y: control_kbps }
  figure-3: { x: top_speed_m_s, y: delay_ms }
  figure-4: { x: top_speed_m_s, y: pdr }
  figure-5: { x: time, y: received, bin: 10s, where: { top_speed_m_s: 20 } }
