# The battalion under four schedules, as its nodes send each other more and more reports.
name: schedules
topology: battalion-96
seeds: 5
set:
  expect: null
  duration: 220s
  # Shares lengthen the trunk's frame, so its neighbour discovery takes 45 s.
  traffic.*.start: 60s
  traffic.*.stop: 200s

variants:
  reports:
    0.05/s: { traffic.reports.rate: 0.05/s }
    0.1/s: { traffic.reports.rate: 0.1/s }
    0.2/s: { traffic.reports.rate: 0.2/s }
    0.4/s: { traffic.reports.rate: 0.4/s }
    0.8/s: { traffic.reports.rate: 0.8/s }
  schedule:
    static: { networks.*.mac: { schedule: static } }
    # The commanders relay most of the traffic between the companies.
    shares:
      networks.wb*.mac: { schedule: static, shares: { gateways: 2 } }
      networks.trunk.mac: { schedule: static, shares: { alpha-1: 6, bravo-1: 6, charlie-1: 6, delta-1: 6 } }
    dynamic: {}
    demand: { networks.*.mac: { schedule: demand } }

metrics:
  pdr: { figure: flows.reports.pdr, label: Delivery ratio }
  latency_p50: { figure: flows.reports.latency_ms.p50, label: Median latency (ms) }
  trunk_signalling: { figure: networks.trunk.mac_control_bps, label: Signalling on the trunk (bit/s) }

plots:
  delivery: { x: reports, y: pdr }
  latency: { x: reports, y: latency_p50 }
  signalling: { x: reports, y: trunk_signalling }
