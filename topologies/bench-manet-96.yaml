# A virtual-time benchmark: OLSR over 802.11b among 96 moving nodes, with about ten neighbours each.
name: bench-manet-96
duration: 100s

networks:
  air:
    waveform: 802.11b
    phy: { broadcast_rate: 11Mbit/s }
    propagation: { model: range, range: 250m }

nodes:
  n: { count: 96, networks: air, mobility: { model: random-waypoint, area: [1373, 1373], speed: 4 } }

routing: olsr

x-flow: &flow { from: all, to: all, rate: 1/s, size: 200 }

traffic:
  warmup: { <<: *flow, start: 1s, stop: 20s }
  load: { <<: *flow, start: 20s }

expect:
  flows.load.pdr: { min: 0.7 }
