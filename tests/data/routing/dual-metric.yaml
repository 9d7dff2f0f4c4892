# The direct link at 1 Mbit/s costs 8,891 us, and two hops at 54 Mbit/s cost 673 us. The data must stay on the two hops,
# although s hears d directly.
duration: 60s
networks:
  slow: { waveform: 802.11b, phy: { rate: 1Mbit/s }, propagation: { model: range, range: 300m } }
  fast: { waveform: 802.11a, propagation: { model: range, range: 120m } }
nodes:
  s: { networks: [slow, fast], position: [0, 0] }
  r: { networks: [fast], position: [100, 0] }
  d: { networks: [slow, fast], position: [200, 0] }
routing: dual-path
traffic:
  f: { from: s, to: d, rate: 200/s, size: 1024, start: 10s, stop: 58s }
expect:
  flows.f.pdr: { min: 0.95 }
  networks.slow.tx_per_data_packet: { max: 0.05 }
