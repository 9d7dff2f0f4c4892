# The FOI report's 96-node comparison with packets using airtime, at the report's load and a tenth of it.
name: foi-charged
topology: foi-96
seeds: 5
set: { expect: null, airtime: { control: charged, traffic: charged } }

variants:
  rate:
    1/s: { traffic.load.rate: 1/s }
    0.1/s: { traffic.load.rate: 0.1/s }
  traffic:
    unicast: { traffic.load.mode: unicast }
    multicast: { traffic.load.mode: multicast }
  schedule:
    static: {}
    demand: { networks.*.mac.schedule: demand }
  waveform:
    SCB: {}
    TDMA: { networks.wb*.waveform: wb-tdma, networks.trunk.waveform: mb-tdma }
  router:
    STD: { routing.protocol: olsr }
    XL1: { routing.protocol: olsr-xl1 }
    XL2: { routing.protocol: olsr-xl2 }

metrics:
  pdr: { figure: flows.load.pdr, label: Delivery ratio }
  latency_p50: { figure: flows.load.latency_ms.p50, label: Median latency (ms) }
  trunk_busy: { figure: networks.trunk.airtime_used, scale: 100, label: Trunk slots used (%) }
  total_mb: { figure: networks.trunk.l3_control_bps.total, label: L3 overhead on MB (bit/s) }

plots:
  unicast: { x: router, y: pdr, where: { rate: 1/s, traffic: unicast } }
  multicast: { x: router, y: pdr, where: { rate: 1/s, traffic: multicast } }
  unicast-light: { x: router, y: pdr, where: { rate: 0.1/s, traffic: unicast } }
  multicast-light: { x: router, y: pdr, where: { rate: 0.1/s, traffic: multicast } }
  trunk-light: { x: router, y: trunk_busy, where: { rate: 0.1/s, traffic: unicast } }
