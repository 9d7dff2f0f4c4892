# Compares the packet loss of Fast-OLSR and plain OLSR at hand-offs between cells that overlap by 25%.
name: fast-olsr-25
topology: drive-by
seeds: 3
set: { expect: null, nodes.cell.step: [150, 0] }

variants:
  router:
    olsr: { routing: olsr }
    fast-olsr: {}
    buffering: { routing.fast.buffering: true }
  # At each speed, the stream starts when the car enters the ninth cell and stops when it leaves the
  # last, so it covers 54 cells.
  speed_km_h:
    20: { nodes.car.mobility.speed: 20km/h, traffic.stream.start: 198.00s, traffic.stream.stop: 1665.00s, duration: 1668s }
    50: { nodes.car.mobility.speed: 50km/h, traffic.stream.start: 79.20s, traffic.stream.stop: 666.00s, duration: 669s }
    80: { nodes.car.mobility.speed: 80km/h, traffic.stream.start: 49.50s, traffic.stream.stop: 416.25s, duration: 419s }
    110: { nodes.car.mobility.speed: 110km/h, traffic.stream.start: 36.00s, traffic.stream.stop: 302.73s, duration: 305s }
    150: { nodes.car.mobility.speed: 150km/h, traffic.stream.start: 26.40s, traffic.stream.stop: 222.00s, duration: 225s }

metrics:
  pdr: { figure: traffic.pdr, label: Delivery ratio }
  road_control_bps: networks.road.l3_control_bps.total

plots:
  figure-2: { x: speed_km_h, y: pdr }
