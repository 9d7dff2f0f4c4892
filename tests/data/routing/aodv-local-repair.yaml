# The link from b to d breaks, and b repairs the route through c. b holds the packets meanwhile, so the only packets lost are
# those that were already queued for the broken link.
duration: 20s
networks:
  air:
    waveform: 802.11b
    propagation: { model: matrix, links: [[s, a, 70dB], [a, b, 70dB], [b, d, 70dB], [b, c, 70dB], [c, d, 70dB]] }
nodes:
  s: { networks: [air], position: [0, 0] }
  a: { networks: [air], position: [100, 0] }
  b: { networks: [air], position: [200, 0] }
  c: { networks: [air], position: [250, 80] }
  d: { networks: [air], position: [300, 0] }
routing: { protocol: aodv, local_repair: true }
traffic:
  f: { from: s, to: d, rate: 100/s, size: 100, start: 1s, stop: 18s }
events:
  - { at: 10s, cut: [b, d] }
expect:
  flows.f.pdr: { min: 0.99 }
