# Compares dual-path routing with AODV, in the scenario of the paper by Choi, Ko, Kim and Jin.
name: dual-path
topology: vehicles-82
seeds: 20
set: { expect: null }

variants:
  routing.protocol: [aodv, dual-path]
  # The paper has 10 to 20 senders, and does not say whether a sender keeps its random destination.
  traffic:
    15 fixed pairs: {}
    20 senders to random users:
      traffic.call-*: null
      traffic.calls:
        from: [user-1, user-2, user-3, user-4, user-5, user-6, user-7, user-8, user-9, user-10,
               user-11, user-12, user-13, user-14, user-15, user-16, user-17, user-18, user-19, user-20]
        to: user
        rate: 1/s
        size: 1024
        stop: 995s
  links:
    feedback and hellos: { routing.link_feedback: true }
    hellos only: { routing.link_feedback: false }

metrics:
  pdr: { figure: traffic.pdr, label: Delivery ratio }
  delay_ms: { figure: traffic.latency_ms.mean, label: Mean delay (ms) }
  control_packets: { sum: networks.*.l3_control_packets_per_s, label: Control packets a second }
  control_bps: { sum: networks.*.l3_control_bps.total, label: Control traffic (bit/s) }
  hello_bps: { sum: networks.*.l3_control_bps.hello }
  delay_p50_ms: traffic.latency_ms.p50

plots:
  figure-2: { x: routing.protocol, y: pdr }
  figure-3: { x: routing.protocol, y: delay_ms }
  figure-4: { x: routing.protocol, y: control_packets }
