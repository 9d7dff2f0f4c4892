# Three nodes in a row: the smallest network that needs a relay.
name: hello
duration: 20s

networks:
  # `link: direct` leaves all relaying to the layer-3 router, so that routes.csv shows each hop.
  radio: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } }

nodes:
  alice: { networks: [radio], position: [0, 0] }
  relay: { networks: [radio], position: [800m, 0] }
  bob: { networks: [radio], position: [1.6km, 0] }

routing: { protocol: olsr }

traffic:
  # The flow starts at 10 s because OLSR needs a few hellos, two seconds apart, to find the route.
  greetings: { from: alice, to: bob, rate: 10/s, size: 100, start: 10s, stop: 19s }

# hoplab exits with status 1 unless summary.json meets these bounds. `pdr` is the packet delivery ratio.
expect:
  flows.greetings.pdr: { min: 1 }
