# A patrol drives past a jammer. Shows how to define your own frequency-hopping radio.
name: jammed-patrol
duration: 2min

networks:
  vhf:
    waveform: mb-tdma # a preset; the keys below override its values
    phy: { frequency: 60MHz, power: 5W }
    hopping: { channels: 40 }
    mac: { slot: 10ms }
    link: direct
    propagation: { model: log-distance, exponent: 3.5, shadowing: 2dB }

nodes:
  base: { networks: [vhf], position: [0, 0] }
  patrol:
    networks: [vhf]
    mobility:
      model: waypoints
      speed: 50km/h
      points: [[100, 0], { position: [700, 0], pause: 20s }, [700, 600]]

jammers:
  # A slot is coded over three frequency hops, and is still received if one of them is jammed. This
  # jammer covers half of the channels, so half of the slots get through.
  spoiler: { network: vhf, position: [800, 100], power: 100W, channels: 20, start: 40s, stop: 80s }

routing: { protocol: none }

traffic:
  quiet: &orders { from: base, to: patrol, rate: 20/s, size: 64, stop: 39s }
  jammed: { <<: *orders, start: 40s, stop: 80s }

expect:
  flows.quiet.pdr: { min: 1 }
  flows.jammed.pdr: { min: 0.44, max: 0.56 }
