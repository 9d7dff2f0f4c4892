# The gateway hears s on `mesh` over a one-way link, before it hears s on `trunk`. Layer 2 does not relay that copy,
# so the gateway must send the multicast on `mesh` itself, although `mute` is set.
duration: 100s
networks:
  mesh: { waveform: wb-tdma, propagation: { model: matrix, links: [[s, gateway, 110dB, 300dB], [gateway, d, 110dB]] } }
  trunk: { waveform: mb-scb, propagation: { model: matrix, links: [[s, gateway, 110dB]] } }
nodes:
  s: { networks: [mesh, trunk] }
  gateway: { networks: [mesh, trunk] }
  d: { networks: [mesh] }
routing: olsr-xl2
traffic:
  mc: { from: s, to: d, mode: multicast, rate: 1/s, start: 60s, stop: 98s }
expect:
  flows.mc.pdr: { min: 1 }
