# Two parts of a partitioned network merge after 30 minutes, as in appendix B of the FOI report.
name: net-merge
duration: 1h
airtime: { control: free, traffic: free }

networks:
  wb1: &chain { waveform: wb-scb, propagation: { model: range, range: 1km } }
  wb2: *chain
  wb3: *chain
  mb: { waveform: mb-scb, propagation: { model: matrix, links: [[b-5, c-1, 120dB]] } }

# There are three chains of five nodes. The two end nodes of each chain also have a radio on `mb`.
# The report numbers the nodes 1 to 15.
nodes:
  a: &row { count: 5, networks: [wb1], gateways: { mb: [1, 5] }, position: [0, 0], step: [900, 0] }
  b: { <<: *row, networks: [wb2], position: [5km, 0] }
  c: { <<: *row, networks: [wb3], position: [10km, 0] }

routing: { protocol: olsr-xl2, tc_interval: 12min }

events:
  - { at: 30min, pathloss: [a-5, b-1, 120dB] }

traffic:
  # The flow starts at the merge and sends one packet a second. The number of lost packets is
  # therefore the number of seconds that routing takes to find the new path.
  merged: { from: a-1, to: c-5, rate: 1/s, size: 32, start: 30min, stop: 59min }

expect:
  flows.merged.lost.no_route: { max: 20 }
