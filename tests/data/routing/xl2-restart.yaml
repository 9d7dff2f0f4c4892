# n6 restarts too quickly for layer 2 to notice. With this seed, its new packet numbers are also close to its old ones.
# It must still get its neighbour's hello and the TCs.
duration: 285s
seed: 71
networks:
  net0: { waveform: wire, link: olsr }
  net1: { waveform: wire, link: olsr }
  net2: { waveform: wire, link: olsr }
nodes:
  n0: { networks: [net0, net1], position: [0, 0] }
  n1: { networks: [net1, net2], position: [10, 0] }
  n2: { networks: [net2], position: [20, 0] }
  n6: { networks: [net0], position: [60, 0] }
routing: olsr-xl2
events:
  - { at: 69s, node_down: n6 }
  - { at: 70s, node_up: n6 }
traffic:
  f: { from: n2, to: n6, rate: 1/s, start: 220s, stop: 280s }
expect:
  flows.f.pdr: { min: 0.95 }
