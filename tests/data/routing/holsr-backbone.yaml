# The heads' level-2 link fails. Multicast crosses the border between the clusters on level 1. Unicast needs the heads' link, and stops.
duration: 150s
networks:
  low: { waveform: 802.11b, propagation: { model: range, range: 120m } }
  top: { waveform: 802.11a, level: 2, propagation: { model: range, range: 1km } }
nodes:
  h1: { networks: [low, top], position: [0, 0] }
  n: { count: 4, networks: [low], position: [100, 0], step: [100, 0] }
  h2: { networks: [low, top], position: [500, 0] }
routing: holsr
events:
  - { at: 30s, cut: [h1, h2], network: top }
traffic:
  uni: { from: n-1, to: n-4, rate: 1/s, start: 90s, stop: 148s }
  mc: { from: n-1, to: n-4, mode: multicast, rate: 1/s, start: 90s, stop: 148s }
expect:
  flows.mc.pdr: { min: 0.95 }
  flows.uni.pdr: { max: 0 }
