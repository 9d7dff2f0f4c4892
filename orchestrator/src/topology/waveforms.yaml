# The waveform presets. A network's own keys override the values here.
#
# The TDMA and SCB presets follow appendix C of the FOI report. `overhead` is the part of a slot
# that is left over at the report's user rates. The number of channels and the queue limits are
# hoplab's own choice.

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

# The 802.11 presets use the standard's timing, with long preambles. To decode a frame, the receiver
# needs a capacity of `rate` / `bandwidth`, after the implementation loss, for the whole length of
# the frame.
802.11b:
  phy: &wifi
    frequency: 2.437GHz
    bandwidth: 22MHz
    rate: 11Mbit/s
    broadcast_rate: 1Mbit/s
    control_rate: 1Mbit/s
    power: 16dBm
    noise_figure: 7dB
    implementation_loss: 10dB
    antenna_height: 1.5m
    preamble_threshold: -6dB
  hopping: &one-channel { channels: 1, hops_per_slot: 1 }
  mac: &dcf
    model: csma
    slot: 20us
    sifs: 10us
    preamble: 192us
    symbol: 0us
    cw_min: 31
    cw_max: 1023
    attempts: 7
    carrier_sense: -90dBm
    access_overhead: 699us
    queue_packets: 256
    queue_bytes: 150kB
    control_queue_bytes: 32kB
  link: &direct { model: direct }

802.11a:
  phy:
    <<: *wifi
    frequency: 5.18GHz
    bandwidth: 20MHz
    rate: 54Mbit/s
    broadcast_rate: 6Mbit/s
    control_rate: 6Mbit/s
  hopping: *one-channel
  mac: { <<: *dcf, slot: 9us, sifs: 16us, preamble: 20us, symbol: 4us, cw_min: 15, access_overhead: 185us }
  link: *direct

# A wire uses only `rate` from `phy`. The other `phy` values matter only if the network's
# propagation is a `matrix`, which says who is connected to whom.
wire:
  phy: { <<: *wideband, rate: 100Mbit/s }
  hopping: *one-channel
  mac: { model: wire, delay: 1ms, queue_packets: 1000, queue_bytes: 1MB }
  link: *direct
  propagation: &everywhere { model: range, range: 1e13m }

# A pipe is a radio with a rate and no channel access, such as a satellite or cellular link.
pipe:
  phy: *wideband
  hopping: *one-channel
  mac: { model: wire, delay: 0s, queue_packets: 256, queue_bytes: 150kB }
  link: *direct
  propagation: *everywhere
