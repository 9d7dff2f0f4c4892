# A 96-node battalion for 1,001 s, with the FOI report's traffic and free airtime. Used by `sweep foi`.
name: foi-96
duration: 1001s
airtime: { control: free, traffic: free }

networks:
  # `terrain_loss` models wooded ground. Company radios reach about 1.3 km, and trunk radios about 6.4 km.
  wb1: &wideband { waveform: wb-scb, propagation: { model: egli, terrain_loss: 18dB } }
  wb2: *wideband
  wb3: *wideband
  wb4: *wideband
  trunk: { waveform: mb-scb, propagation: { model: egli, terrain_loss: 6dB } }

x-company: &company
  count: 24
  gateways: { trunk: [1, 2, 13, 16, 19, 22] }

# Each company drives in a column that is one radio hop long at first. In the second half of the run,
# the columns stretch to three hops, and the outer companies fan out until the trunk is two hops across.
x-column: &column
  model: convoy
  speed: 15km/h
  spacing: 25m
  stretch: [{ at: 500s, spacing: 25m }, { at: 1000s, spacing: 150m }]

nodes:
  alpha:
    <<: *company
    networks: [wb1]
    mobility: { <<: *column, route: [[0, 0], [2.4km, 200m], [5km, -1.8km], [9km, -2km]] }
  bravo:
    <<: *company
    networks: [wb2]
    mobility: { <<: *column, route: [[0, 1km], [3km, 800m], [6km, 1.3km], [9km, 1km]] }
  charlie:
    <<: *company
    networks: [wb3]
    mobility: { <<: *column, route: [[0, 2km], [2.5km, 2.3km], [5km, 2km], [9km, 2.4km]] }
  delta:
    <<: *company
    networks: [wb4]
    mobility: { <<: *column, route: [[0, 3km], [2.6km, 3.2km], [5km, 5km], [9km, 5.2km]] }

routing: { protocol: olsr-xl2, mid: false }

traffic:
  load: { from: all, to: all, rate: 1/s, size: 32, arrivals: poisson, start: 60s, stop: 995s }

expect:
  flows.load.pdr: { min: 0.999 }
