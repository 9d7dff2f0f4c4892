# A battalion's exercise with real software on all 96 nodes: MQTT position reports, voice and file transfers.
#
# It needs `--runtime netns` or `--runtime docker`, and Debian's busybox, mgen, mosquitto and
# mosquitto-clients. While it runs, http://127.0.0.1:8096 shows the positions that have reached
# headquarters. docs/guides/exercise.md describes it. The scripts under `templates` are built in too:
# `hoplab examples exercise-96/voice.sh` prints one, and a file with that path takes its place.
name: exercise-96
duration: 30min
origin: [58.40, 15.60]

networks:
  wb1: &wideband
    waveform: wb-scb
    mac: { schedule: dynamic }
    propagation: { model: egli, terrain_loss: 18dB }
    fading: &fading { model: rice, k: 4 }
  wb2: *wideband
  wb3: *wideband
  wb4: *wideband
  trunk:
    waveform: mb-scb
    mac: { schedule: dynamic, queue: fq-codel }
    propagation: { model: egli, terrain_loss: 6dB }
    fading: *fading

routing: { protocol: olsr-xl2 }

# Every node publishes the position from its GPS receiver every 30 s.
x-position: &position
  name: position
  start: 40s
  restart: always
  directory: /
  needs: { busybox: busybox, mosquitto_pub: mosquitto-clients }
  templates: [exercise-96/position.sh]
  command: [sh, "${HOPLAB_DIR}/position.sh"]

# Each commander talks to the next, and says which frames it has heard in time.
x-voice: &voice
  name: voice
  start: 40s
  directory: /
  needs: { busybox: busybox, mgen: mgen }
  templates: [exercise-96/voice.sh]
  command: [sh, "${HOPLAB_DIR}/voice.sh"]

# Each commander fetches the orders from headquarters, about every two minutes.
x-fetch: &fetch
  name: fetch
  start: 70s
  restart: always
  directory: /
  needs: { busybox: busybox }
  templates: [exercise-96/fetch.sh]
  command: [sh, "${HOPLAB_DIR}/fetch.sh"]

x-company: &company { count: 23, gateways: { trunk: [1, 2] }, gps: true, apps: [*position] }
x-patrol: &patrol { model: random-waypoint, area: [1.5km, 1.5km], speed: [5km/h, 25km/h], pause: 20s }

nodes:
  hq:
    networks: [trunk]
    position: [2km, 1750]
    gps: true
    ports: ["8096:80"]
    apps:
      - *position
      - name: broker
        directory: /
        needs: { mosquitto: mosquitto }
        command: |
          printf 'listener 1883\nallow_anonymous true\nuser root\n' >"$HOPLAB_DIR/mosquitto.conf"
          exec mosquitto -c "$HOPLAB_DIR/mosquitto.conf"
      - name: files
        directory: /
        needs: { busybox: busybox }
        command: |
          busybox seq 1000000 1001999 >"$HOPLAB_DIR/orders"
          exec busybox httpd -f -p 8000 -h "$HOPLAB_DIR"
      # Exits with 0 once every node has reported.
      - name: roll-call
        directory: /
        needs: { busybox: busybox, mosquitto_pub: mosquitto-clients, mosquitto_sub: mosquitto-clients }
        command: |
          until mosquitto_pub -h hq -t ready -n; do busybox sleep 1; done
          mosquitto_sub -h hq -t 'positions/#' -F %t | busybox awk '
            !seen[$1]++ && ++count == 96 { exit }
            END { print count + 0, "nodes have reported"; exit count != 96 }'
      # Draws the latest position of each node, in red if it is over 90 s old, and prints its age.
      - name: page
        restart: always
        directory: /
        needs: { busybox: busybox, mosquitto_pub: mosquitto-clients, mosquitto_sub: mosquitto-clients }
        templates: [exercise-96/page.sh, exercise-96/page.awk]
        command: [sh, "${HOPLAB_DIR}/page.sh"]
  cmd-a: { networks: [wb1, trunk], position: [750, 750], gps: true, apps: [*position, *fetch, { <<: *voice, env: { PEER: cmd-b } }] }
  cmd-b: { networks: [wb2, trunk], position: [3250, 750], gps: true, apps: [*position, *fetch, { <<: *voice, env: { PEER: cmd-c } }] }
  cmd-c: { networks: [wb3, trunk], position: [750, 2750], gps: true, apps: [*position, *fetch, { <<: *voice, env: { PEER: cmd-d } }] }
  cmd-d: { networks: [wb4, trunk], position: [3250, 2750], gps: true, apps: [*position, *fetch, { <<: *voice, env: { PEER: cmd-a } }] }
  alpha: { <<: *company, networks: [wb1], mobility: { <<: *patrol, origin: [0, 0] } }
  bravo: { <<: *company, networks: [wb2], mobility: { <<: *patrol, origin: [2.5km, 0] } }
  charlie: { <<: *company, networks: [wb3], mobility: { <<: *patrol, origin: [0, 2km] } }
  delta: { <<: *company, count: 22, networks: [wb4], mobility: { <<: *patrol, origin: [2.5km, 2km] } }

chaos:
  start: 2min
  restarts: { rate: 0.5/min, lasts: [5s, 60s], nodes: [alpha, bravo, charlie, delta] }
  reboots: { rate: 0.5/min, lasts: [20s, 60s], nodes: [alpha, bravo, charlie, delta] }
  flaps: { rate: 2/min, lasts: [2s, 20s] }
  partitions: { rate: 4/h, lasts: [20s, 60s] }

measure:
  positions: { protocol: tcp, port: 1883 }
  voice: { protocol: udp, dscp: ef }
  files: { protocol: tcp, port: 8000 }

metrics:
  position_age_s: { log: 'is (\d+) s old', app: hq.page }
  voice_heard: { log: '^heard ([01])', app: all.voice }
  orders_age_s: { log: 'are (\d+) s old', app: all.fetch }
  whole_orders: { log: arrived whole, app: all.fetch }

outages: { capture: 3, nodes: hq }

expect:
  apps.hq.roll-call.exit_status: { max: 0 }
  apps.hq.broker.starts: { max: 1 }
  # Half of the map lacks no report, and hardly any of it lacks five minutes of them.
  metrics.position_age_s.p50: { max: 30, every: 10min }
  metrics.position_age_s.p99: { max: 300, every: 10min }
  # Every commander hears something, and together they hear four frames in five within 2 s.
  metrics.voice_heard.nodes: { min: 4 }
  metrics.voice_heard.mean: { min: 0.8, every: 10min }
  # A listener knows of a lost frame only once a later one arrives, so the packets are bounded too.
  app_traffic.voice.pdr: { min: 0.8, every: 10min }
  # A talker that has died sends nothing, and so loses nothing. Only hoplab may have stopped them.
  apps.cmd-a.voice.state: { equals: stopped }
  apps.cmd-b.voice.state: { equals: stopped }
  apps.cmd-c.voice.state: { equals: stopped }
  apps.cmd-d.voice.state: { equals: stopped }
  # Orders arrive whole, and no commander goes without them for ten minutes.
  metrics.whole_orders.count: { min: 1 }
  metrics.orders_age_s.max: { max: 600, every: 10min }
