# 131 soldiers, tanks and command posts on four levels of hierarchical OLSR. Used by `sweep holsr`.
name: battlefield-131
duration: 900s

networks:
  west-1: &soldiers { waveform: 802.11b, level: 1, phy: { rate: 1Mbit/s }, propagation: { model: range, range: 250m } }
  west-2: &tanks { waveform: 802.11b, level: 2, phy: { rate: 5.5Mbit/s }, propagation: { model: range, range: 750m } }
  west-3: &posts { waveform: 802.11b, level: 3, propagation: { model: range, range: 500m } }
  west-trunk: &trunk { waveform: wire, level: 4 }
  east-1: *soldiers
  east-2: *tanks
  east-3: *posts
  east-trunk: *trunk

# The nodes are in two square areas, west and east. Each area has its own networks, so the areas can
# use the same coordinates without hearing each other.
nodes:
  hq: { networks: [west-trunk, east-trunk], position: [600, 1500] }

  west-post: { networks: [west-1, west-2, west-3, west-trunk], position: [600, 600] }
  west-south: &south { count: 2, networks: [west-1, west-2, west-3], position: [300, 300], step: [600, 0] }
  west-north: &north { <<: *south, position: [300, 900] }
  west-tank:
    count: 15
    networks: [west-1, west-2]
    mobility: &drive { model: random-waypoint, area: [1200m, 1200m], speed: [1m/s, 10m/s], pause: 0s }
  west-soldier:
    count: 45
    networks: [west-1]
    mobility: &walk { <<: *drive, speed: [0.3m/s, 3m/s] }

  east-post: { networks: [east-1, east-2, east-3, east-trunk], position: [600, 600] }
  east-south: { <<: *south, networks: [east-1, east-2, east-3] }
  east-north: { <<: *north, networks: [east-1, east-2, east-3] }
  east-tank: { count: 15, networks: [east-1, east-2], mobility: *drive }
  east-soldier: { count: 45, networks: [east-1], mobility: *walk }

routing: { protocol: holsr }

traffic:
  reports: { from: [west-soldier, east-soldier], to: all, rate: 0.2/s, size: 512, start: 30s }

expect:
  traffic.pdr: { min: 0.7 }
