# Four nodes in a row that run OSPF in BIRD 2. Run it with --runtime netns.
duration: 60s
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
      - command: [bird, -f, -c, "${HOPLAB_DIR}/bird.conf", -s, /run/bird.ctl]
        templates: [bird.conf]
traffic:
  probe: { from: n-1, to: n-4, rate: 2/s, start: routed }
