# Repeats the FOI report's comparison of routing designs: its figures 5.1 to 5.12 and table 5.1.
#
# The variants are four network sizes, two kinds of traffic, two waveforms and three routers. In the
# metrics, WB is a company's wideband network and MB is the mediumband trunk.
name: foi
topology: foi-96
seeds: 5
set: { expect: null }

variants:
  nodes:
    24: { nodes.bravo: null, networks.wb2: null, nodes.charlie: null, networks.wb3: null, nodes.delta: null, networks.wb4: null }
    48: { nodes.charlie: null, networks.wb3: null, nodes.delta: null, networks.wb4: null }
    72: { nodes.delta: null, networks.wb4: null }
    96: {}
  traffic:
    unicast: { traffic.load.mode: unicast }
    multicast: { traffic.load.mode: multicast }
  waveform:
    SCB: {}
    TDMA: { networks.wb*.waveform: wb-tdma, networks.trunk.waveform: mb-tdma }
  router:
    STD: { routing.protocol: olsr }
    XL1: { routing.protocol: olsr-xl1 }
    XL2: { routing.protocol: olsr-xl2 }

metrics:
  pdr: { figure: flows.load.pdr, label: Delivery ratio }
  tx_mb: { figure: networks.trunk.tx_per_data_packet, label: MB transmissions a packet }
  tx_wb: { sum: networks.wb*.tx_per_data_packet, label: WB transmissions a packet }
  load_wb: { mean: networks.wb*.l3_control_load, scale: 100, label: L3 overhead (% of the WB user rate) }
  load_mb: { figure: networks.trunk.l3_control_load, scale: 100, label: L3 overhead (% of the MB user rate) }
  hello_wb: { mean: networks.wb*.l3_control_bps.hello, label: L3 overhead (bit/s) }
  hello_mb: networks.trunk.l3_control_bps.hello
  tc_wb: { mean: networks.wb*.l3_control_bps.tc }
  tc_mb: networks.trunk.l3_control_bps.tc
  total_wb: { mean: networks.wb*.l3_control_bps.total }
  total_mb: networks.trunk.l3_control_bps.total

plots:
  figure-5-01: { x: time, y: pdr, bin: 20s, where: { nodes: 48, traffic: unicast } }
  figure-5-02: { x: time, y: pdr, bin: 20s, where: { nodes: 48, traffic: multicast } }
  figure-5-03: { x: nodes, y: pdr, where: &unicast { traffic: unicast } }
  figure-5-04: { x: nodes, y: pdr, where: &multicast { traffic: multicast } }
  figure-5-05: { x: nodes, y: tx_mb, where: *unicast }
  figure-5-06: { x: nodes, y: tx_wb, where: *unicast }
  figure-5-07: { x: nodes, y: tx_mb, where: *multicast }
  figure-5-08: { x: nodes, y: tx_wb, where: *multicast }
  figure-5-09: { x: nodes, y: load_wb, where: *unicast }
  figure-5-10: { x: nodes, y: load_mb, where: *unicast }
  figure-5-11: &signalling
    x: router
    y: [hello_wb, tc_wb, hello_mb, tc_mb]
    where: { nodes: 96, traffic: unicast, waveform: SCB }
  figure-5-12: { <<: *signalling, where: { nodes: 96, traffic: unicast, waveform: TDMA } }
