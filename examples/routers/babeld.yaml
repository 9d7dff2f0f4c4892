# Four nodes in a row that run babeld, which routes IPv4 and IPv6. Run it with --runtime netns.
duration: 60s
ipv6: true
routing: external
networks:
  radio: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } }
nodes:
  n:
    count: 4
    networks: [radio]
    position: [0, 0]
    step: [900, 0]
    apps:
      - command: [babeld, -c, "${HOPLAB_DIR}/babeld.conf"]
        templates: [babeld.conf]
traffic:
  probe: { from: n-1, to: n-4, rate: 2/s, start: routed }
