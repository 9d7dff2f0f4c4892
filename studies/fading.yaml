# The battalion under fading, on cooperative broadcast (SCB) and on TDMA.
name: fading
topology: battalion-96-tdma
seeds: 5
set:
  expect: null
  duration: 160s
  networks.*.mac: { schedule: dynamic }
  traffic.*.start: 60s
  traffic.*.stop: 150s

variants:
  fading:
    none: {}
    rice 10dB: { networks.*.fading: { model: rice, k: 10dB } }
    rayleigh: { networks.*.fading: rayleigh }
  mac:
    tdma: {}
    scb: { networks.wb*.waveform: wb-scb, networks.trunk.waveform: mb-scb, routing: olsr-xl2 }

metrics:
  pdr: { figure: flows.reports.pdr, label: Delivery ratio of unicast reports }
  positions_pdr: { figure: flows.positions.pdr, label: Delivery ratio of broadcast positions }
  latency_p50: { figure: flows.reports.latency_ms.p50, label: Median latency (ms) }

plots:
  reports: { x: fading, y: pdr }
  positions: { x: fading, y: positions_pdr }
