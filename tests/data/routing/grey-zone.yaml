# On 802.11b, broadcasts (1 Mbit/s) reach from s to d, and data (11 Mbit/s) does not. The route must stay on the relay r.
duration: 100s
networks:
  air: { waveform: 802.11b, propagation: { model: matrix, links: [[s, r, 95dB], [r, d, 95dB], [s, d, 104.5dB]] } }
nodes:
  s: { networks: [air], position: [0, 0] }
  r: { networks: [air], position: [100, 0] }
  d: { networks: [air], position: [200, 0] }
routing: aodv
traffic:
  f: { from: s, to: d, rate: 1/s, start: 20s, stop: 98s }
expect:
  flows.f.pdr: { min: 0.9 }
