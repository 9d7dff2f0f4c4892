# The FOI report's own scenario, once you have put in your Anglova files: see `sweep foi --topology`.
name: foi-anglova
duration: 1001s
airtime: { control: free, traffic: free }

# Anglova publishes these three in EEL. Paths count from this file.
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

# The report grows its network by companies 1, 3, 4 and 2, in that order.
nodes:
  alpha: { <<: *company, networks: [wb1], mobility: { <<: *positions, ids: 1-24 } }
  bravo: { <<: *company, networks: [wb2], mobility: { <<: *positions, ids: 49-72 } }
  charlie: { <<: *company, networks: [wb3], mobility: { <<: *positions, ids: 73-96 } }
  delta: { <<: *company, networks: [wb4], mobility: { <<: *positions, ids: 25-48 } }

routing: { protocol: olsr-xl2, mid: false }

traffic:
  load: { from: all, to: all, rate: 1/s, size: 32, arrivals: poisson, start: 60s, stop: 995s }
