# The FOI report's real scenario. Add the paths of your Anglova files, then use `sweep foi --topology`.
name: foi-anglova
duration: 1001s
airtime: { control: free, traffic: free }

# The Anglova scenario publishes these three files in EMANE's EEL format. Replace the paths with your
# own. A relative path starts from the directory of this file.
x-positions: &positions { model: eel, start: 5500s, ground: follow, file: anglova/positions.eel }
x-wideband: &wideband { model: eel, start: 5500s, file: anglova/pathloss-300MHz.eel }
x-mediumband: &mediumband { model: eel, start: 5500s, file: anglova/pathloss-50MHz.eel }

networks:
  wb1: &company-net { waveform: wb-scb, propagation: *wideband }
  wb2: *company-net
  wb3: *company-net
  wb4: *company-net
  trunk: { waveform: mb-scb, propagation: *mediumband }

x-company: &company
  count: 24
  gateways: { trunk: [1, 2, 13, 16, 19, 22] }

# To make its larger networks, the report adds Anglova's companies in the order 1, 3, 4, 2. The ids
# of alpha to delta follow that order.
nodes:
  alpha: { <<: *company, networks: [wb1], mobility: { <<: *positions, ids: 1-24 } }
  bravo: { <<: *company, networks: [wb2], mobility: { <<: *positions, ids: 49-72 } }
  charlie: { <<: *company, networks: [wb3], mobility: { <<: *positions, ids: 73-96 } }
  delta: { <<: *company, networks: [wb4], mobility: { <<: *positions, ids: 25-48 } }

routing: { protocol: olsr-xl2, mid: false }

traffic:
  load: { from: all, to: all, rate: 1/s, size: 32, arrivals: poisson, start: 60s, stop: 995s }
