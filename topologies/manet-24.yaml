# 24 moving nodes on 802.11b, routed by AODV. Each node sends to random other nodes.
name: manet-24
duration: 100s

networks:
  air:
    waveform: 802.11b
    phy: { broadcast_rate: 11Mbit/s }
    propagation: { model: range, range: 250m }

nodes:
  n:
    count: 24
    networks: [air]
    mobility: { model: random-waypoint, area: [686m, 686m], speed: 4m/s }

routing: { protocol: aodv }

traffic:
  load: { from: all, to: all, rate: 1/s, size: 200, start: 20s }

expect:
  flows.load.pdr: { min: 0.85 }
