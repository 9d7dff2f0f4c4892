# Measures how soon traffic flows after two partitions merge, as in appendix B of the FOI report.
name: foi-net-merge
topology: net-merge
seeds: 5
set: { expect: null }

variants:
  tc:
    every 5 s: { routing.tc_interval: 5s, routing.extra_reactive_tc: false }
    every 12 min: { routing.extra_reactive_tc: false }
    every 12 min and reactive: {}

metrics:
  outage_s: { sum: flows.merged.lost.*, label: Wait after the merge (s) }
  tc_bps: { figure: networks.mb.l3_control_bps.tc, label: TC overhead on MB (bit/s) }

plots:
  figures-b-2-and-b-3: { x: time, y: received, bin: 20s }
  outage: { x: tc, y: outage_s }
  overhead: { x: tc, y: tc_bps }
