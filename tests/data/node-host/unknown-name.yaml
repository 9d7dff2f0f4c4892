# A perfect link, and an app that also looks up a name that nobody has. A look-up that left the node
# would count as a lost packet, and as an outage.
duration: 2min
until: a.app
networks: { radio: { waveform: wb-tdma } }
nodes:
  a:
    networks: [radio]
    position: [0, 0]
    apps:
      - name: app
        start: routed
        command: "for i in $(seq 5); do ping -c1 b; getent hosts metrics.internal; sleep 1; done; busybox nslookup b"
  b: { networks: [radio], position: [100, 0] }
expect:
  app_traffic.all.pdr: { min: 1 }
  app_traffic.all.sent: { min: 10, max: 10 }
  outages.count: { max: 0 }
