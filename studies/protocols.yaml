# Compares every built-in routing protocol on one scenario: 131 nodes on 802.11b, in four levels.
name: protocols
topology: battlefield-131
seeds: 3
set: { expect: null, duration: 200s }

variants:
  protocol:
    none: { routing: none }
    olsr: { routing: olsr }
    olsr with feedback: { routing: { protocol: olsr, link_feedback: true } }
    olsr over mesh: { routing: olsr, networks.*.link: { model: olsr } }
    olsr-xl1: { routing: olsr-xl1, networks.*.link: { model: olsr } }
    olsr-xl2: { routing: olsr-xl2, networks.*.link: { model: olsr } }
    holsr: { routing: holsr }
    fast-olsr: { routing: fast-olsr }
    stable-olsr: { routing: stable-olsr }
    aodv: { routing: aodv }
    dual-path: { routing: dual-path }

metrics:
  pdr: { figure: traffic.pdr, label: Delivery ratio }
  delay_p50_ms: { figure: traffic.latency_ms.p50, label: Median delay (ms) }
  l3_kbps: { sum: networks.*.l3_control_bps.total, scale: 0.001, label: Layer-3 control (kbit/s) }
  l2_kbps: { sum: networks.*.l2_control_bps, scale: 0.001, label: Layer-2 control (kbit/s) }

plots:
  delivery: { x: protocol, y: pdr }
  delay: { x: protocol, y: delay_p50_ms }
  overhead: { x: protocol, y: l3_kbps }
