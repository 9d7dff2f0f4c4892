# A two-hour soak test: four moving companies with random node restarts, link flaps and partitions.
#
# Each company has one stationary node, post-a to post-d, on which you can run real applications
# (see docs/guides/soaking.md).
name: soak-96
duration: 2h

networks:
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

x-company: &company { count: 23, gateways: { trunk: [1, 2, 3] } }
x-patrol: &patrol { model: random-waypoint, area: [1.5km, 1.5km], speed: [5km/h, 25km/h], pause: 20s }

nodes:
  post-a: { networks: [wb1], position: [750, 750] }
  alpha: { <<: *company, networks: [wb1], mobility: { <<: *patrol, origin: [0, 0] } }
  post-b: { networks: [wb2], position: [3250, 750] }
  bravo: { <<: *company, networks: [wb2], mobility: { <<: *patrol, origin: [2.5km, 0] } }
  post-c: { networks: [wb3], position: [750, 2750] }
  charlie: { <<: *company, networks: [wb3], mobility: { <<: *patrol, origin: [0, 2km] } }
  post-d: { networks: [wb4], position: [3250, 2750] }
  delta: { <<: *company, networks: [wb4], mobility: { <<: *patrol, origin: [2.5km, 2km] } }

routing: { protocol: olsr-xl2 }

traffic:
  reports: { from: all, to: all, rate: 0.1/s, size: 64, arrivals: poisson, start: 35s }
  positions: { from: all, mode: broadcast, rate: 0.2/s, size: 32, start: 35s }
  orders: { from: post-a, to: all, mode: multicast, rate: 0.5/s, size: 200, start: 35s }

chaos:
  start: 1min
  restarts: { rate: 1/min, lasts: [5s, 60s] }
  flaps: { rate: 4/min, lasts: [2s, 20s] }
  partitions: { rate: 4/h, lasts: [20s, 60s] }

rotate: { size: 16MB, keep: 3 }

expect:
  flows.reports.pdr: { min: 0.85 }
  flows.positions.pdr: { min: 0.95 }
  host.memory_growth: { max: 0.05 }
