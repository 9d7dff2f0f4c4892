# A battalion's exercise with real software on all 96 nodes: MQTT position reports, voice and file transfers.
#
# It needs `--runtime netns` or `--runtime docker`, and Debian's busybox, mgen, mosquitto and
# mosquitto-clients. While it runs, http://127.0.0.1:8096 shows the positions that have reached
# headquarters. docs/guides/exercise.md describes it.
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

# Every node reads NMEA from its GPS receiver, and publishes its latitude and longitude every 30 s.
x-position: &position
  name: position
  start: 40s
  restart: always
  directory: /
  needs: { busybox: busybox, mosquitto_pub: mosquitto-clients }
  command: |
    busybox sleep $((HOPLAB_INDEX % 30))
    busybox nc 127.0.0.1 10110 | busybox awk -F, '
      function degrees(value, side) { return (int(value / 100) + value % 100 / 60) * (side ~ /[SW]/ ? -1 : 1) }
      /GGA/ && fixes++ % 30 == 0 { printf "%.5f %.5f\n", degrees($3, $4), degrees($5, $6); fflush() }
    ' | mosquitto_pub -h hq -k 300 -t "positions/$HOPLAB_NODE" -l

# Each commander talks to the next, in spurts of 8 s on average, with a 1,280 bit/s vocoder. TOS 0xb8 is EF.
x-voice: &voice
  name: voice
  start: 40s
  directory: /
  needs: { mgen: mgen }
  command: |
    mgen nolog event "listen udp 5004" \
      event "on 1 udp dst $PEER/5004 burst [random 30 periodic [2 80] exp 8] tos 0xb8"

# Each commander fetches 16 kB of orders from headquarters, about every two minutes. The app exits
# with 0 only after a whole file, and is then started again.
x-fetch: &fetch
  name: fetch
  start: 70s
  restart: always
  directory: /
  needs: { busybox: busybox }
  command: |
    if [ -e "$HOPLAB_DIR/orders" ]; then busybox sleep 110; else busybox sleep $((HOPLAB_INDEX % 4 * 30)); fi
    until busybox timeout 60 busybox wget -q -O "$HOPLAB_DIR/orders" http://hq:8000/orders &&
      [ "$(busybox wc -c <"$HOPLAB_DIR/orders")" = 16000 ]; do
      echo failed
      busybox sleep 20
    done
    echo fetched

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
          busybox head -c 16000 /dev/urandom >"$HOPLAB_DIR/orders"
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
      # Draws the latest position of each node. A report that is over 90 s old is red.
      - name: page
        restart: always
        directory: /
        needs: { busybox: busybox, mosquitto_pub: mosquitto-clients, mosquitto_sub: mosquitto-clients }
        command: |
          cd "$HOPLAB_DIR"
          echo '<meta http-equiv=refresh content=3><h1>No position has arrived yet</h1>' >index.html
          busybox httpd -f -p 80 &
          until mosquitto_pub -h hq -t ready -n; do busybox sleep 1; done
          mosquitto_sub -h hq -t 'positions/#' -v | busybox awk '
            { node = substr($1, 11); count += !(node in heard); heard[node] = now = systime() }
            { x[node] = ($3 - 15.6) * 58300; y[node] = (58.4 - $2) * 111400 }
            now > drawn {
              print "<!doctype html><meta http-equiv=refresh content=3><title>Headquarters</title>" >"next"
              print "<body style=\"font-family: sans-serif\"><h1>" count " of 96 nodes have reported</h1>" >"next"
              print "<svg viewBox=\"-200 -3700 4600 3900\" style=\"height: 85vh\" font-size=48>" >"next"
              for (node in heard) {
                colour = now - heard[node] > 90 ? "#d55e00" : "#0072b2"
                printf "<circle cx=%d cy=%d r=22 fill=\"%s\" />", x[node], y[node], colour >"next"
                printf "<text x=%d y=%d>%s</text>\n", x[node] + 30, y[node] + 16, node >"next"
              }
              print "</svg>" >"next"; close("next"); system("busybox mv next index.html"); drawn = now
            }'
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
  flaps: { rate: 2/min, lasts: [2s, 20s] }
  partitions: { rate: 4/h, lasts: [20s, 60s] }

measure:
  positions: { protocol: tcp, port: 1883 }
  voice: { protocol: udp, dscp: ef }
  files: { protocol: tcp, port: 8000 }

outages: { capture: 3, nodes: hq }

expect:
  apps.hq.roll-call.exit_status: { max: 0 }
  apps.hq.broker.starts: { max: 1 }
  app_traffic.positions.pdr: { min: 0.75, every: 10min }
  app_traffic.voice.pdr: { min: 0.8, every: 10min }
  app_traffic.voice.latency_ms.p50: { max: 1000 }
  # A talker that has died sends nothing, and so loses nothing. Only hoplab may have stopped them.
  apps.cmd-a.voice.state: { equals: stopped }
  apps.cmd-b.voice.state: { equals: stopped }
  apps.cmd-c.voice.state: { equals: stopped }
  apps.cmd-d.voice.state: { equals: stopped }
  apps.cmd-c.fetch.exit_status: { equals: 0 }
