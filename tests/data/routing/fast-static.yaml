# Nothing moves, and n-3's links are out for 10 s. Neighbours that return are not new, so n-3 stays in default mode and relays.
duration: 120s
networks:
  air: { waveform: 802.11b, propagation: { model: range, range: 120m } }
nodes:
  n: { count: 5, networks: [air], position: [0, 0], step: [100, 0] }
routing: fast-olsr
events:
  - { at: 30s, cut: [n-3, all] }
  - { at: 40s, restore: [n-3, all] }
traffic:
  f: { from: n-1, to: n-5, rate: 2/s, start: 60s, stop: 90s }
expect:
  flows.f.pdr: { min: 0.95 }
