# The waveform presets. A network's own keys are laid over these.
#
# The slotted ones are those of the FOI report's appendix C. `overhead` is what its user rates leave
# of a slot. The number of channels and the queue limits are our own choice.

wb-tdma:
  phy: &wideband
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
  hopping: &hopping { channels: 100, hops_per_slot: 3 }
  mac: &wideband-slots
    model: tdma
    slot: 2700us
    overhead: 700us
    schedule: static
    queue_packets: 256
    queue_bytes: 32kB
    control_queue_bytes: 8kB
  link: { model: olsr, hello_interval: 2s, tc_interval: 5s }

mb-tdma:
  phy: &mediumband
    <<: *wideband
    frequency: 50MHz
    bandwidth: 250kHz
    rate: 250kbit/s
    noise_figure: 16dB
  hopping: *hopping
  mac: &mediumband-slots
    <<: *wideband-slots
    slot: 5136us
    overhead: 1136us
    control_queue_bytes: 2kB
  link: { model: olsr, hello_interval: 4s, tc_interval: 10s }

wb-scb:
  phy: *wideband
  hopping: *hopping
  mac: { <<: *wideband-slots, model: scb, reuse_distance: 4, adaptive: false }
  link: &discovery { model: nhd, confirmations: 1 }

mb-scb:
  phy: *mediumband
  hopping: *hopping
  mac: { <<: *mediumband-slots, model: scb, reuse_distance: 4, adaptive: false }
  link: *discovery
