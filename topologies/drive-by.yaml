# A car receives a stream over Fast-OLSR as it passes 62 cells at 80 km/h. Used by `sweep fast-olsr-25`.
name: drive-by
duration: 420s

networks:
  road: { waveform: 802.11b, propagation: { model: range, range: 100m } }
  backhaul: { waveform: 802.11a, propagation: { model: range, range: 20km } }

nodes:
  sender: { networks: [backhaul], position: [5km, 1km] }
  cell: { count: 62, networks: [backhaul, road], position: [0, 0], step: [150, 0] }
  car:
    networks: [road]
    mobility: { model: waypoints, points: [[0, 0], [20km, 0]], speed: 80km/h }

routing: { protocol: fast-olsr }

# The stream starts at the ninth cell. The first eight give the car's router time to switch to fast mode.
traffic:
  stream: { from: sender, to: car, rate: 20/s, size: 64, start: 49.5s, stop: 416.25s }

expect:
  traffic.pdr: { min: 0.947, max: 0.965 }
