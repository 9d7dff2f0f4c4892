# x is two hops from the head h1 through u, which never relays. It joins h2, which is three hops away through willing nodes.
duration: 100s
networks:
  low:
    waveform: 802.11b
    propagation: { model: matrix, links: [[h1, u, 70dB], [u, x, 70dB], [x, p, 70dB], [p, q, 70dB], [q, h2, 70dB]] }
  top: { waveform: wire, level: 2 }
nodes:
  h1: { networks: [low, top], position: [0, 0] }
  u: { networks: [low], position: [100, 0], routing: { willingness: 0 } }
  x: { networks: [low], position: [200, 0] }
  p: { networks: [low], position: [300, 0] }
  q: { networks: [low], position: [400, 0] }
  h2: { networks: [low, top], position: [500, 0] }
  hq: { networks: [top], position: [250, 500] }
routing: { protocol: holsr }
traffic:
  down: { from: hq, to: x, rate: 2/s, start: 50s, stop: 98s }
  up: { from: x, to: hq, rate: 2/s, start: 50s, stop: 98s }
expect:
  flows.down.pdr: { min: 0.95 }
  flows.up.pdr: { min: 0.95 }
