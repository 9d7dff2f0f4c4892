# Four moving companies of 24 nodes and a trunk network, on cooperative broadcast with cross-layer OLSR.
#
# This is a synthetic stand-in for the scenario of the FOI report (see docs/models/radios.md). The radios use
# Synchronized Cooperative Broadcast (SCB), with the dynamic schedule. In each company, nodes
# 1 to 12 are the command and logistics group, and nodes 13 to 24 are four platoons of three. The
# commander, the deputy and the platoon leaders are gateways: they also have a radio on the trunk.
name: battalion-96
duration: 90s

networks:
  # `terrain_loss` models wooded ground. Company radios reach about 1.3 km, and trunk radios about 6.4 km.
  wb1: &wideband
    waveform: wb-scb
    mac: { schedule: dynamic }
    propagation: { model: egli, terrain_loss: 18dB }
  wb2: *wideband
  wb3: *wideband
  wb4: *wideband
  trunk:
    waveform: mb-scb
    mac: { schedule: dynamic }
    propagation: { model: egli, terrain_loss: 6dB }

x-company: &company
  count: 24
  gateways: { trunk: [1, 2, 13, 16, 19, 22] }

# Each company drives in a column that is one radio hop long at first, and stretches to two hops in
# the second half of the run.
x-column: &column
  model: convoy
  speed: 15km/h
  spacing: 50m
  stretch: [{ at: 45s, spacing: 50m }, { at: 90s, spacing: 65m }]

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

routing: { protocol: olsr-xl2 }

# Traffic starts at 35 s. Neighbour discovery on the trunk takes two rounds of 12 s, and the routers
# then need a few more seconds to find their routes.
traffic:
  reports: { from: all, to: all, rate: 0.1/s, size: 64, arrivals: poisson, start: 35s, stop: 88s }
  positions: { from: all, mode: broadcast, rate: 0.2/s, size: 32, start: 35s, stop: 88s }
  orders: { from: alpha-1, to: all, mode: multicast, rate: 0.5/s, size: 200, start: 35s, stop: 88s }

expect:
  traffic.pdr: { min: 0.99 }
