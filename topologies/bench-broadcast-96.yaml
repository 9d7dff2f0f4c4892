# A real-time benchmark: four TDMA networks of 24 nodes, in which each node broadcasts to the other 23.
name: bench-broadcast-96
duration: 32s

networks:
  net1: &clique { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } }
  net2: *clique
  net3: *clique
  net4: *clique

x-row: &row { count: 24, step: [10, 0] }

nodes:
  group1: { <<: *row, networks: net1, position: [0, 100] }
  group2: { <<: *row, networks: net2, position: [0, 200] }
  group3: { <<: *row, networks: net3, position: [0, 300] }
  group4: { <<: *row, networks: net4, position: [0, 400] }

routing: none

traffic:
  chatter: { from: all, mode: broadcast, rate: 1/s, size: 200, start: 1s, stop: 31s }

expect:
  flows.chatter.pdr: { min: 1 }
