# 20 drones in a 500 m square, routed by stability-based OLSR. Used by `sweep stable-olsr`.
name: drones-20
duration: 200s

networks:
  air: { waveform: 802.11b, propagation: { model: range, range: 250m } }

nodes:
  drone:
    count: 20
    networks: [air]
    mobility: { model: random-waypoint, area: [500m, 500m], speed: [1m/s, 20m/s] }

routing: { protocol: stable-olsr }

traffic:
  load: { from: all, to: all, rate: 1/s, size: 512, start: 20s, stop: 199s }

expect:
  traffic.pdr: { min: 0.75 }
