# 960 nodes: ten battalions of four companies, joined by ten battalion trunks and one brigade trunk.
#
# Each battalion has companies a to d, of 24 nodes each, and each company patrols its own square.
# Nodes 1 and 2 of each company also have a radio on their battalion's trunk. Node 1 of each `a`
# company has a third radio, on the brigade trunk.
#
# `mac.offset` starts each battalion's slot schedule 1.1 frames after the previous battalion's.
# Without the offsets, the host would have to wake all 960 nodes in the same slots.
name: brigade-960
duration: 120s

x-company-net: &wideband { waveform: wb-scb, propagation: { model: egli, terrain_loss: 18dB } }
x-trunk: &trunk { waveform: mb-scb, mac: { schedule: dynamic }, propagation: { model: egli, terrain_loss: 6dB } }
x-patrol: &patrol { model: random-waypoint, area: [1km, 1km], speed: [5km/h, 25km/h], pause: 20s }

networks:
  # With antennas on masts and no terrain loss, this network reaches across the whole brigade.
  brigade: { waveform: wb-scb, mac: { schedule: dynamic }, phy: { antenna_height: 20m } }
  trunk-1: *trunk
  wb-a1: *wideband
  wb-b1: *wideband
  wb-c1: *wideband
  wb-d1: *wideband
  trunk-2: *trunk
  wb-a2: &wb-2 { <<: *wideband, mac: { offset: 297ms } }
  wb-b2: *wb-2
  wb-c2: *wb-2
  wb-d2: *wb-2
  trunk-3: *trunk
  wb-a3: &wb-3 { <<: *wideband, mac: { offset: 594ms } }
  wb-b3: *wb-3
  wb-c3: *wb-3
  wb-d3: *wb-3
  trunk-4: *trunk
  wb-a4: &wb-4 { <<: *wideband, mac: { offset: 891ms } }
  wb-b4: *wb-4
  wb-c4: *wb-4
  wb-d4: *wb-4
  trunk-5: *trunk
  wb-a5: &wb-5 { <<: *wideband, mac: { offset: 1188ms } }
  wb-b5: *wb-5
  wb-c5: *wb-5
  wb-d5: *wb-5
  trunk-6: *trunk
  wb-a6: &wb-6 { <<: *wideband, mac: { offset: 1485ms } }
  wb-b6: *wb-6
  wb-c6: *wb-6
  wb-d6: *wb-6
  trunk-7: *trunk
  wb-a7: &wb-7 { <<: *wideband, mac: { offset: 1782ms } }
  wb-b7: *wb-7
  wb-c7: *wb-7
  wb-d7: *wb-7
  trunk-8: *trunk
  wb-a8: &wb-8 { <<: *wideband, mac: { offset: 2079ms } }
  wb-b8: *wb-8
  wb-c8: *wb-8
  wb-d8: *wb-8
  trunk-9: *trunk
  wb-a9: &wb-9 { <<: *wideband, mac: { offset: 2376ms } }
  wb-b9: *wb-9
  wb-c9: *wb-9
  wb-d9: *wb-9
  trunk-10: *trunk
  wb-a10: &wb-10 { <<: *wideband, mac: { offset: 2673ms } }
  wb-b10: *wb-10
  wb-c10: *wb-10
  wb-d10: *wb-10

nodes:
  a1: { count: 24, networks: wb-a1, gateways: { trunk-1: [1, 2], brigade: [1] }, mobility: { <<: *patrol, origin: [0km, 0km] } }
  b1: { count: 24, networks: wb-b1, gateways: { trunk-1: [1, 2] }, mobility: { <<: *patrol, origin: [2km, 0km] } }
  c1: { count: 24, networks: wb-c1, gateways: { trunk-1: [1, 2] }, mobility: { <<: *patrol, origin: [0km, 2km] } }
  d1: { count: 24, networks: wb-d1, gateways: { trunk-1: [1, 2] }, mobility: { <<: *patrol, origin: [2km, 2km] } }
  a2: { count: 24, networks: wb-a2, gateways: { trunk-2: [1, 2], brigade: [1] }, mobility: { <<: *patrol, origin: [5km, 0km] } }
  b2: { count: 24, networks: wb-b2, gateways: { trunk-2: [1, 2] }, mobility: { <<: *patrol, origin: [7km, 0km] } }
  c2: { count: 24, networks: wb-c2, gateways: { trunk-2: [1, 2] }, mobility: { <<: *patrol, origin: [5km, 2km] } }
  d2: { count: 24, networks: wb-d2, gateways: { trunk-2: [1, 2] }, mobility: { <<: *patrol, origin: [7km, 2km] } }
  a3: { count: 24, networks: wb-a3, gateways: { trunk-3: [1, 2], brigade: [1] }, mobility: { <<: *patrol, origin: [10km, 0km] } }
  b3: { count: 24, networks: wb-b3, gateways: { trunk-3: [1, 2] }, mobility: { <<: *patrol, origin: [12km, 0km] } }
  c3: { count: 24, networks: wb-c3, gateways: { trunk-3: [1, 2] }, mobility: { <<: *patrol, origin: [10km, 2km] } }
  d3: { count: 24, networks: wb-d3, gateways: { trunk-3: [1, 2] }, mobility: { <<: *patrol, origin: [12km, 2km] } }
  a4: { count: 24, networks: wb-a4, gateways: { trunk-4: [1, 2], brigade: [1] }, mobility: { <<: *patrol, origin: [15km, 0km] } }
  b4: { count: 24, networks: wb-b4, gateways: { trunk-4: [1, 2] }, mobility: { <<: *patrol, origin: [17km, 0km] } }
  c4: { count: 24, networks: wb-c4, gateways: { trunk-4: [1, 2] }, mobility: { <<: *patrol, origin: [15km, 2km] } }
  d4: { count: 24, networks: wb-d4, gateways: { trunk-4: [1, 2] }, mobility: { <<: *patrol, origin: [17km, 2km] } }
  a5: { count: 24, networks: wb-a5, gateways: { trunk-5: [1, 2], brigade: [1] }, mobility: { <<: *patrol, origin: [20km, 0km] } }
  b5: { count: 24, networks: wb-b5, gateways: { trunk-5: [1, 2] }, mobility: { <<: *patrol, origin: [22km, 0km] } }
  c5: { count: 24, networks: wb-c5, gateways: { trunk-5: [1, 2] }, mobility: { <<: *patrol, origin: [20km, 2km] } }
  d5: { count: 24, networks: wb-d5, gateways: { trunk-5: [1, 2] }, mobility: { <<: *patrol, origin: [22km, 2km] } }
  a6: { count: 24, networks: wb-a6, gateways: { trunk-6: [1, 2], brigade: [1] }, mobility: { <<: *patrol, origin: [0km, 5km] } }
  b6: { count: 24, networks: wb-b6, gateways: { trunk-6: [1, 2] }, mobility: { <<: *patrol, origin: [2km, 5km] } }
  c6: { count: 24, networks: wb-c6, gateways: { trunk-6: [1, 2] }, mobility: { <<: *patrol, origin: [0km, 7km] } }
  d6: { count: 24, networks: wb-d6, gateways: { trunk-6: [1, 2] }, mobility: { <<: *patrol, origin: [2km, 7km] } }
  a7: { count: 24, networks: wb-a7, gateways: { trunk-7: [1, 2], brigade: [1] }, mobility: { <<: *patrol, origin: [5km, 5km] } }
  b7: { count: 24, networks: wb-b7, gateways: { trunk-7: [1, 2] }, mobility: { <<: *patrol, origin: [7km, 5km] } }
  c7: { count: 24, networks: wb-c7, gateways: { trunk-7: [1, 2] }, mobility: { <<: *patrol, origin: [5km, 7km] } }
  d7: { count: 24, networks: wb-d7, gateways: { trunk-7: [1, 2] }, mobility: { <<: *patrol, origin: [7km, 7km] } }
  a8: { count: 24, networks: wb-a8, gateways: { trunk-8: [1, 2], brigade: [1] }, mobility: { <<: *patrol, origin: [10km, 5km] } }
  b8: { count: 24, networks: wb-b8, gateways: { trunk-8: [1, 2] }, mobility: { <<: *patrol, origin: [12km, 5km] } }
  c8: { count: 24, networks: wb-c8, gateways: { trunk-8: [1, 2] }, mobility: { <<: *patrol, origin: [10km, 7km] } }
  d8: { count: 24, networks: wb-d8, gateways: { trunk-8: [1, 2] }, mobility: { <<: *patrol, origin: [12km, 7km] } }
  a9: { count: 24, networks: wb-a9, gateways: { trunk-9: [1, 2], brigade: [1] }, mobility: { <<: *patrol, origin: [15km, 5km] } }
  b9: { count: 24, networks: wb-b9, gateways: { trunk-9: [1, 2] }, mobility: { <<: *patrol, origin: [17km, 5km] } }
  c9: { count: 24, networks: wb-c9, gateways: { trunk-9: [1, 2] }, mobility: { <<: *patrol, origin: [15km, 7km] } }
  d9: { count: 24, networks: wb-d9, gateways: { trunk-9: [1, 2] }, mobility: { <<: *patrol, origin: [17km, 7km] } }
  a10: { count: 24, networks: wb-a10, gateways: { trunk-10: [1, 2], brigade: [1] }, mobility: { <<: *patrol, origin: [20km, 5km] } }
  b10: { count: 24, networks: wb-b10, gateways: { trunk-10: [1, 2] }, mobility: { <<: *patrol, origin: [22km, 5km] } }
  c10: { count: 24, networks: wb-c10, gateways: { trunk-10: [1, 2] }, mobility: { <<: *patrol, origin: [20km, 7km] } }
  d10: { count: 24, networks: wb-d10, gateways: { trunk-10: [1, 2] }, mobility: { <<: *patrol, origin: [22km, 7km] } }

routing: olsr-xl2

traffic:
  reports: { from: all, to: all, rate: 0.01/s, size: 64, arrivals: poisson, start: 60s, stop: 118s }
  positions: { from: all, mode: broadcast, rate: 0.2/s, size: 32, start: 60s, stop: 118s }

expect:
  flows.reports.pdr: { min: 0.99 }
  flows.positions.pdr: { min: 0.99 }
