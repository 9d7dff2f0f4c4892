# A chain s-a-b-c, in which b also hears s over a one-way link. b must relay the copy of s's multicast that comes
# from its MPR selector a, although it has already heard the packet (RFC 3626, section 3.4.1).
duration: 60s
networks:
  air:
    waveform: 802.11b
    propagation: { model: matrix, links: [[s, a, 70dB], [a, b, 70dB], [b, c, 70dB], [s, b, 70dB, 200dB]] }
nodes:
  s: { networks: [air], position: [0, 0] }
  a: { networks: [air], position: [100, 0] }
  b: { networks: [air], position: [200, 0] }
  c: { networks: [air], position: [300, 0] }
routing: olsr
traffic:
  uni: { from: s, to: c, rate: 2/s, start: 30s, stop: 58s }
  mc: { from: s, to: c, mode: multicast, rate: 2/s, start: 30s, stop: 58s }
expect:
  flows.uni.pdr: { min: 0.95 }
  flows.mc.pdr: { min: 0.95 }
