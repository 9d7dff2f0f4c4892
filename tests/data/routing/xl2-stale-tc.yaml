# m is the relay for x, and comes back from a restart as a leaf of a. It must withdraw the TC that it sent before the
# restart, or a and m would pass x's packets to and fro.
duration: 400s
networks:
  am: { waveform: wire, link: olsr }
  bm: { waveform: wire, link: olsr }
  mx: { waveform: wire, link: olsr }
  ab: { waveform: wire, link: olsr }
  bc: { waveform: wire, link: olsr }
  cx: { waveform: wire, link: olsr }
nodes:
  a: { networks: [am, ab], position: [0, 0] }
  m: { networks: [am, bm, mx], position: [10, 0] }
  b: { networks: [ab, bm, bc], position: [20, 0] }
  c: { networks: [bc, cx], position: [30, 0] }
  x: { networks: [mx, cx], position: [40, 0] }
routing: olsr-xl2
events:
  - { at: 0s, cut: [m, a] }
  - { at: 60s, node_down: m }
  - { at: 65s, cut: [m, [x, b]] }
  - { at: 65s, restore: [m, a] }
  - { at: 120s, node_up: m }
traffic:
  f: { from: a, to: x, rate: 1/s, start: 240s, stop: 395s }
expect:
  flows.f.pdr: { min: 0.95 }
