# With this seed, n-3 floods the hello that chooses gw as its MPR before layer 2 can carry it to gw. The hello must be
# recovered long before it is next due, in 1,200 s.
duration: 200s
seed: 8
networks:
  red: { waveform: wb-tdma, propagation: { model: range, range: 120m } }
  trunk: { waveform: mb-tdma }
  blue: { waveform: wb-tdma }
nodes:
  gw: { networks: [red, trunk], position: [0, 0] }
  n: { count: 3, networks: [red], position: [100, 0], step: [100, 0] }
  far: { networks: [trunk, blue], position: [0, 500] }
  far2: { networks: [blue], position: [0, 600] }
routing: olsr-xl1
traffic:
  down: { from: far2, to: n-3, rate: 1/s, start: 120s, stop: 195s }
  up: { from: n-3, to: far2, rate: 1/s, start: 120s, stop: 195s }
expect:
  flows.down.pdr: { min: 0.95 }
  flows.up.pdr: { min: 0.95 }
