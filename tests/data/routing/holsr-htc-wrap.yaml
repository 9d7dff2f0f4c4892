# A head restarts for 1 s after 80 min. Its HTC numbers follow the clock, so its new HTCs count as newer than its old ones.
duration: 4900s
networks:
  low: { waveform: wire }
  top: { waveform: wire, level: 2 }
nodes:
  hq: { networks: [top], position: [0, 100] }
  h: { networks: [low, top], position: [0, 0] }
  s: { networks: [low], position: [100, 0] }
routing: holsr
events:
  - { at: 4800s, node_down: h }
  - { at: 4801s, node_up: h }
traffic:
  f: { from: hq, to: s, rate: 20/s, start: 4808s, stop: 4828s }
expect:
  flows.f.pdr: { min: 0.99 }
