# 33 vehicles on three 802.11a channels relay calls among 49 users on 802.11b. Used by `sweep dual-path`.
name: vehicles-82
duration: 1000s

networks:
  a1: &backbone { waveform: 802.11a, propagation: { model: range, range: 10km } }
  a2: *backbone
  a3: *backbone
  b: { waveform: 802.11b, propagation: { model: range, range: 5km } }

nodes:
  vehicle:
    count: 33
    networks: [a1, a2, a3, b]
    mobility: &roam { model: random-waypoint, area: [25km, 25km], speed: 5m/s }
  user: { count: 49, networks: [b], mobility: *roam }

routing: { protocol: dual-path }

# The users start at random positions, so these fixed pairs of users are in effect random pairs.
traffic:
  call-1: &call { from: user-1, to: user-26, rate: 1/s, size: 1024, stop: 995s }
  call-2: { <<: *call, from: user-2, to: user-27 }
  call-3: { <<: *call, from: user-3, to: user-28 }
  call-4: { <<: *call, from: user-4, to: user-29 }
  call-5: { <<: *call, from: user-5, to: user-30 }
  call-6: { <<: *call, from: user-6, to: user-31 }
  call-7: { <<: *call, from: user-7, to: user-32 }
  call-8: { <<: *call, from: user-8, to: user-33 }
  call-9: { <<: *call, from: user-9, to: user-34 }
  call-10: { <<: *call, from: user-10, to: user-35 }
  call-11: { <<: *call, from: user-11, to: user-36 }
  call-12: { <<: *call, from: user-12, to: user-37 }
  call-13: { <<: *call, from: user-13, to: user-38 }
  call-14: { <<: *call, from: user-14, to: user-39 }
  call-15: { <<: *call, from: user-15, to: user-40 }

expect:
  traffic.pdr: { min: 0.9 }
