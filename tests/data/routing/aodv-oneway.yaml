# s-r-d works both ways. s also hears d, which does not hear s. d's hellos must not replace s's route through r.
duration: 100s
networks:
  air:
    waveform: 802.11b
    propagation: { model: matrix, links: [[s, r, 70dB], [r, d, 70dB], [d, s, 70dB, 200dB]] }
nodes:
  s: { networks: [air], position: [0, 0] }
  r: { networks: [air], position: [100, 0] }
  d: { networks: [air], position: [200, 0] }
routing: { protocol: aodv, rrep_ack: true }
traffic:
  f: { from: s, to: d, rate: 1/s, start: 10s, stop: 98s }
expect:
  flows.f.pdr: { min: 0.9 }
