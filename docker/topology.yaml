name: battalion-96
duration: 90s
networks:
  wb1:
    waveform: wb-scb
    mac:
      schedule: dynamic
      model: scb
      slot: 2700us
      overhead: 700us
      queue_packets: 256
      queue_bytes: 32kB
      control_queue_bytes: 8kB
      reuse_distance: 4
      adaptive: false
      queue: fifo
      priorities: rfc4594
      epoch_frames: 4
    propagation: { model: egli, terrain_loss: 18dB }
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
    link: { model: nhd, confirmations: 1 }
  wb2:
    waveform: wb-scb
    mac:
      schedule: dynamic
      model: scb
      slot: 2700us
      overhead: 700us
      queue_packets: 256
      queue_bytes: 32kB
      control_queue_bytes: 8kB
      reuse_distance: 4
      adaptive: false
      queue: fifo
      priorities: rfc4594
      epoch_frames: 4
    propagation: { model: egli, terrain_loss: 18dB }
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
    link: { model: nhd, confirmations: 1 }
  wb3:
    waveform: wb-scb
    mac:
      schedule: dynamic
      model: scb
      slot: 2700us
      overhead: 700us
      queue_packets: 256
      queue_bytes: 32kB
      control_queue_bytes: 8kB
      reuse_distance: 4
      adaptive: false
      queue: fifo
      priorities: rfc4594
      epoch_frames: 4
    propagation: { model: egli, terrain_loss: 18dB }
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
    link: { model: nhd, confirmations: 1 }
  wb4:
    waveform: wb-scb
    mac:
      schedule: dynamic
      model: scb
      slot: 2700us
      overhead: 700us
      queue_packets: 256
      queue_bytes: 32kB
      control_queue_bytes: 8kB
      reuse_distance: 4
      adaptive: false
      queue: fifo
      priorities: rfc4594
      epoch_frames: 4
    propagation: { model: egli, terrain_loss: 18dB }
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
    link: { model: nhd, confirmations: 1 }
  trunk:
    waveform: mb-scb
    mac:
      schedule: dynamic
      model: scb
      slot: 5136us
      overhead: 1136us
      queue_packets: 256
      queue_bytes: 32kB
      control_queue_bytes: 2kB
      reuse_distance: 4
      adaptive: false
      queue: fifo
      priorities: rfc4594
      epoch_frames: 4
    propagation: { model: egli, terrain_loss: 6dB }
    phy:
      frequency: 50MHz
      bandwidth: 250kHz
      rate: 250kbit/s
      power: 47dBm
      noise_figure: 16dB
      implementation_loss: 10dB
      antenna_height: 3m
      capacity_threshold: 1
      max_capacity: 1.55
      preamble_threshold: 0dB
    hopping: { channels: 100, hops_per_slot: 3 }
    link: { model: nhd, confirmations: 1 }
nodes:
  alpha:
    count: 24
    gateways: { trunk: [1, 2, 13, 16, 19, 22] }
    networks: [wb1]
    mobility:
      model: convoy
      speed: 15km/h
      spacing: 50m
      stretch: [{ at: 45s, spacing: 50m }, { at: 90s, spacing: 65m }]
      route: [[0, 0], [2.4km, 200m], [5km, -1.8km], [9km, -2km]]
  bravo:
    count: 24
    gateways: { trunk: [1, 2, 13, 16, 19, 22] }
    networks: [wb2]
    mobility:
      model: convoy
      speed: 15km/h
      spacing: 50m
      stretch: [{ at: 45s, spacing: 50m }, { at: 90s, spacing: 65m }]
      route: [[0, 1km], [3km, 800m], [6km, 1.3km], [9km, 1km]]
  charlie:
    count: 24
    gateways: { trunk: [1, 2, 13, 16, 19, 22] }
    networks: [wb3]
    mobility:
      model: convoy
      speed: 15km/h
      spacing: 50m
      stretch: [{ at: 45s, spacing: 50m }, { at: 90s, spacing: 65m }]
      route: [[0, 2km], [2.5km, 2.3km], [5km, 2km], [9km, 2.4km]]
  delta:
    count: 24
    gateways: { trunk: [1, 2, 13, 16, 19, 22] }
    networks: [wb4]
    mobility:
      model: convoy
      speed: 15km/h
      spacing: 50m
      stretch: [{ at: 45s, spacing: 50m }, { at: 90s, spacing: 65m }]
      route: [[0, 3km], [2.6km, 3.2km], [5km, 5km], [9km, 5.2km]]
routing:
  protocol: olsr-xl2
  hello_interval: 1200s
  tc_interval: 1200s
  tc_min_interval: 2s
  mid_interval: 5s
  hna_interval: 5s
  duplicate_hold_time: 30s
  max_jitter: 500ms
  willingness: 3
  tc_redundancy: 0
  mpr_coverage: 1
  mid: false
  hna: []
  hysteresis: false
  hysteresis_high: 0.8
  hysteresis_low: 0.3
  hysteresis_scaling: 0.5
  link_feedback: false
  mute: true
  l2_link_sensing: true
  reactive_hellos: true
  hello_min_interval: 2s
  compression: true
  additional_messages: true
  additional_count: 1
  additional_interval: 12s
  extra_reactive_tc: true
  summary_interval: 20s
  tie_break: lowest-address
traffic:
  reports: { from: all, to: all, rate: 0.1/s, size: 64, arrivals: poisson, start: 35s, stop: 88s }
  positions: { from: all, mode: broadcast, rate: 0.2/s, size: 32, start: 35s, stop: 88s }
  orders: { from: alpha-1, to: all, mode: multicast, rate: 0.5/s, size: 200, start: 35s, stop: 88s }
expect: { traffic.pdr: { min: 0.99 } }
seed: 1
recording: true
