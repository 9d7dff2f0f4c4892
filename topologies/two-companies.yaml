# Two networks joined by a trunk network. Shows groups, gateways, movement and a link failure.
name: two-companies
duration: 3min
seed: 1

networks:
  red: &company { waveform: wb-tdma, propagation: { model: egli } }
  blue: *company
  trunk: { waveform: mb-tdma, phy: { power: 40dBm } } # any value of a preset can be changed

nodes:
  # A node on two networks is a gateway between them.
  hq: { networks: [red, trunk], position: [0, 0] }
  relay: { networks: [blue, trunk], position: [5km, 0] }
  # `count` makes a group: post-1 to post-5, 1.2 km apart. The furthest are two radio hops from `relay`.
  post: { count: 5, networks: [blue], position: [5.5km, 0], step: [1.2km, 0] }
  rover:
    count: 11
    networks: [red]
    mobility: { model: random-waypoint, area: [2km, 2km], speed: [5km/h, 25km/h], pause: 10s }

traffic:
  # Each rover sends each packet to one of the posts, picked at random.
  reports: { from: rover, to: post, rate: 0.5/s, size: 64, arrivals: poisson, start: 30s }
  beacons: { from: hq, mode: broadcast, rate: 1/s, size: 32, start: 30s, stop: 179s }

events:
  - { at: 90s, cut: [hq, relay] }
  - { at: 2min, restore: [hq, relay] }

expect:
  flows.reports.pdr: { min: 0.6, max: 0.85 } # the trunk is cut for a fifth of the flow's time
  flows.beacons.pdr: { min: 1 }
