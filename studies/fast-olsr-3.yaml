# Compares the packet loss of Fast-OLSR and plain OLSR at hand-offs between cells that overlap by 3%.
name: fast-olsr-3
topology: drive-by
seeds: 3
set: { expect: null, nodes.cell.step: [194, 0] }

variants:
  router:
    olsr: { routing: olsr }
    fast-olsr: {}
    buffering: { routing.fast.buffering: true }
  # At each speed, the stream starts when the car enters the ninth cell and stops when it leaves the
  # last, so it covers 54 cells.
  speed_km_h:
    20: { nodes.car.mobility.speed: 20km/h, traffic.stream.start: 261.36s, traffic.stream.stop: 2148.12s, duration: 2151s }
    50: { nodes.car.mobility.speed: 50km/h, traffic.stream.start: 104.54s, traffic.stream.stop: 859.25s, duration: 862s }
    80: { nodes.car.mobility.speed: 80km/h, traffic.stream.start: 65.34s, traffic.stream.stop: 537.03s, duration: 540s }
    110: { nodes.car.mobility.speed: 110km/h, traffic.stream.start: 47.52s, traffic.stream.stop: 390.57s, duration: 393s }
    150: { nodes.car.mobility.speed: 150km/h, traffic.stream.start: 34.85s, traffic.stream.stop: 286.42s, duration: 289s }

metrics:
  pdr: { figure: traffic.pdr, label: Delivery ratio }
  road_control_bps: networks.road.l3_control_bps.total

plots:
  figure-2: { x: speed_km_h, y: pdr }
