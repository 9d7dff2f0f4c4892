# This run's topology, with every --set and every preset written out. Running it repeats the run.
# To try another waveform or protocol, start from the original: these values override presets.
name: hello
duration: 20s
networks:
  radio:
    waveform: wb-tdma
    link: { model: direct }
    propagation: { model: range, range: 1km }
    phy:
      frequency: 300MHz
      bandwidth: 1MHz
      rate: 1Mbit/s
      power: 47dBm
      noise_figure: 10dB
      implementation_loss: 10dB
      antenna_height: 3m
      capacity_threshold: 1
      max_capacity: 1.55
      preamble_threshold: 0dB
    hopping: { channels: 100, hops_per_slot: 3 }
    mac:
      model: tdma
      slot: 2700us
      overhead: 700us
      schedule: static
      queue_packets: 256
      queue_bytes: 32kB
      control_queue_bytes: 8kB
nodes:
  alice: { networks: [radio], position: [0, 0] }
  relay: { networks: [radio], position: [800m, 0] }
  bob: { networks: [radio], position: [1.6km, 0] }
routing:
  protocol: olsr
  hello_interval: 2s
  tc_interval: 5s
  tc_min_interval: 2s
  duplicate_hold_time: 30s
  willingness: 3
  tc_redundancy: 0
  mpr_coverage: 1
  mid: true
  hna: []
  hysteresis: false
  hysteresis_high: 0.8
  hysteresis_low: 0.3
  hysteresis_scaling: 0.5
  link_feedback: false
  mute: false
  l2_link_sensing: false
  reactive_hellos: false
  hello_min_interval: 2s
  compression: false
  additional_messages: false
  additional_count: 1
  additional_interval: 12s
  extra_reactive_tc: false
traffic: { greetings: { from: alice, to: bob, rate: 10/s, size: 100, start: 10s, stop: 19s } }
expect: { flows.greetings.pdr: { min: 1 } }
seed: 1
