# Twelve vehicles that move at random, for comparing routers. As it is, it uses hoplab's OLSR.
# docs/guides/routers.md has the commands for babeld and BIRD.
duration: 5min
routing: olsr
networks:
  radio: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } }
nodes:
  car:
    count: 12
    networks: [radio]
    mobility: { model: random-waypoint, area: [2200, 2200], speed: [10m/s, 20m/s], pause: 5s }
traffic:
  chat: { from: car, to: car, rate: 2/s, start: 40s, stop: 295s }
