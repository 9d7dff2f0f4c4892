# Written by hoplab. A node's only network is its radios, which reach the emulator through a socket.
x-hoplab: &hoplab
  image: "hoplab:local"
  cap_drop: [ALL]
  volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro"]
x-node: &node
  <<: *hoplab
  cap_add: [NET_ADMIN]
  devices: [/dev/net/tun]
  restart: on-failure
  depends_on: [radio-emulator]

services:
  "radio-emulator":
    <<: *hoplab
    network_mode: none
    command: ["radio-emulator", "--lab", "/run/hoplab/lab.sock", "--wait"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/0:/run/hoplab-key:ro"]
    environment: ["HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
  "alpha-1":
    <<: *node
    command: ["node-agent", "--name", "alpha-1", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/1:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-1"
  "alpha-2":
    <<: *node
    command: ["node-agent", "--name", "alpha-2", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/2:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-2"
  "alpha-3":
    <<: *node
    command: ["node-agent", "--name", "alpha-3", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/3:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-3"
  "alpha-4":
    <<: *node
    command: ["node-agent", "--name", "alpha-4", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/4:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-4"
  "alpha-5":
    <<: *node
    command: ["node-agent", "--name", "alpha-5", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/5:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-5"
  "alpha-6":
    <<: *node
    command: ["node-agent", "--name", "alpha-6", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/6:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-6"
  "alpha-7":
    <<: *node
    command: ["node-agent", "--name", "alpha-7", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/7:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-7"
  "alpha-8":
    <<: *node
    command: ["node-agent", "--name", "alpha-8", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/8:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-8"
  "alpha-9":
    <<: *node
    command: ["node-agent", "--name", "alpha-9", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/9:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-9"
  "alpha-10":
    <<: *node
    command: ["node-agent", "--name", "alpha-10", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/10:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-10"
  "alpha-11":
    <<: *node
    command: ["node-agent", "--name", "alpha-11", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/11:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-11"
  "alpha-12":
    <<: *node
    command: ["node-agent", "--name", "alpha-12", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/12:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-12"
  "alpha-13":
    <<: *node
    command: ["node-agent", "--name", "alpha-13", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/13:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-13"
  "alpha-14":
    <<: *node
    command: ["node-agent", "--name", "alpha-14", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/14:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-14"
  "alpha-15":
    <<: *node
    command: ["node-agent", "--name", "alpha-15", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/15:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-15"
  "alpha-16":
    <<: *node
    command: ["node-agent", "--name", "alpha-16", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/16:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-16"
  "alpha-17":
    <<: *node
    command: ["node-agent", "--name", "alpha-17", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/17:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-17"
  "alpha-18":
    <<: *node
    command: ["node-agent", "--name", "alpha-18", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/18:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-18"
  "alpha-19":
    <<: *node
    command: ["node-agent", "--name", "alpha-19", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/19:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-19"
  "alpha-20":
    <<: *node
    command: ["node-agent", "--name", "alpha-20", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/20:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-20"
  "alpha-21":
    <<: *node
    command: ["node-agent", "--name", "alpha-21", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/21:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-21"
  "alpha-22":
    <<: *node
    command: ["node-agent", "--name", "alpha-22", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/22:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-22"
  "alpha-23":
    <<: *node
    command: ["node-agent", "--name", "alpha-23", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/23:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-23"
  "alpha-24":
    <<: *node
    command: ["node-agent", "--name", "alpha-24", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/24:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "alpha-24"
  "bravo-1":
    <<: *node
    command: ["node-agent", "--name", "bravo-1", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/25:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-1"
  "bravo-2":
    <<: *node
    command: ["node-agent", "--name", "bravo-2", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/26:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-2"
  "bravo-3":
    <<: *node
    command: ["node-agent", "--name", "bravo-3", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/27:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-3"
  "bravo-4":
    <<: *node
    command: ["node-agent", "--name", "bravo-4", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/28:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-4"
  "bravo-5":
    <<: *node
    command: ["node-agent", "--name", "bravo-5", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/29:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-5"
  "bravo-6":
    <<: *node
    command: ["node-agent", "--name", "bravo-6", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/30:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-6"
  "bravo-7":
    <<: *node
    command: ["node-agent", "--name", "bravo-7", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/31:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-7"
  "bravo-8":
    <<: *node
    command: ["node-agent", "--name", "bravo-8", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/32:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-8"
  "bravo-9":
    <<: *node
    command: ["node-agent", "--name", "bravo-9", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/33:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-9"
  "bravo-10":
    <<: *node
    command: ["node-agent", "--name", "bravo-10", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/34:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-10"
  "bravo-11":
    <<: *node
    command: ["node-agent", "--name", "bravo-11", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/35:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-11"
  "bravo-12":
    <<: *node
    command: ["node-agent", "--name", "bravo-12", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/36:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-12"
  "bravo-13":
    <<: *node
    command: ["node-agent", "--name", "bravo-13", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/37:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-13"
  "bravo-14":
    <<: *node
    command: ["node-agent", "--name", "bravo-14", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/38:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-14"
  "bravo-15":
    <<: *node
    command: ["node-agent", "--name", "bravo-15", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/39:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-15"
  "bravo-16":
    <<: *node
    command: ["node-agent", "--name", "bravo-16", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/40:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-16"
  "bravo-17":
    <<: *node
    command: ["node-agent", "--name", "bravo-17", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/41:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-17"
  "bravo-18":
    <<: *node
    command: ["node-agent", "--name", "bravo-18", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/42:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-18"
  "bravo-19":
    <<: *node
    command: ["node-agent", "--name", "bravo-19", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/43:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-19"
  "bravo-20":
    <<: *node
    command: ["node-agent", "--name", "bravo-20", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/44:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-20"
  "bravo-21":
    <<: *node
    command: ["node-agent", "--name", "bravo-21", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/45:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-21"
  "bravo-22":
    <<: *node
    command: ["node-agent", "--name", "bravo-22", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/46:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-22"
  "bravo-23":
    <<: *node
    command: ["node-agent", "--name", "bravo-23", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/47:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-23"
  "bravo-24":
    <<: *node
    command: ["node-agent", "--name", "bravo-24", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/48:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "bravo-24"
  "charlie-1":
    <<: *node
    command: ["node-agent", "--name", "charlie-1", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/49:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-1"
  "charlie-2":
    <<: *node
    command: ["node-agent", "--name", "charlie-2", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/50:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-2"
  "charlie-3":
    <<: *node
    command: ["node-agent", "--name", "charlie-3", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/51:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-3"
  "charlie-4":
    <<: *node
    command: ["node-agent", "--name", "charlie-4", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/52:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-4"
  "charlie-5":
    <<: *node
    command: ["node-agent", "--name", "charlie-5", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/53:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-5"
  "charlie-6":
    <<: *node
    command: ["node-agent", "--name", "charlie-6", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/54:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-6"
  "charlie-7":
    <<: *node
    command: ["node-agent", "--name", "charlie-7", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/55:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-7"
  "charlie-8":
    <<: *node
    command: ["node-agent", "--name", "charlie-8", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/56:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-8"
  "charlie-9":
    <<: *node
    command: ["node-agent", "--name", "charlie-9", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/57:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-9"
  "charlie-10":
    <<: *node
    command: ["node-agent", "--name", "charlie-10", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/58:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-10"
  "charlie-11":
    <<: *node
    command: ["node-agent", "--name", "charlie-11", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/59:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-11"
  "charlie-12":
    <<: *node
    command: ["node-agent", "--name", "charlie-12", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/60:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-12"
  "charlie-13":
    <<: *node
    command: ["node-agent", "--name", "charlie-13", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/61:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-13"
  "charlie-14":
    <<: *node
    command: ["node-agent", "--name", "charlie-14", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/62:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-14"
  "charlie-15":
    <<: *node
    command: ["node-agent", "--name", "charlie-15", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/63:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-15"
  "charlie-16":
    <<: *node
    command: ["node-agent", "--name", "charlie-16", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/64:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-16"
  "charlie-17":
    <<: *node
    command: ["node-agent", "--name", "charlie-17", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/65:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-17"
  "charlie-18":
    <<: *node
    command: ["node-agent", "--name", "charlie-18", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/66:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-18"
  "charlie-19":
    <<: *node
    command: ["node-agent", "--name", "charlie-19", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/67:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-19"
  "charlie-20":
    <<: *node
    command: ["node-agent", "--name", "charlie-20", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/68:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-20"
  "charlie-21":
    <<: *node
    command: ["node-agent", "--name", "charlie-21", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/69:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-21"
  "charlie-22":
    <<: *node
    command: ["node-agent", "--name", "charlie-22", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/70:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-22"
  "charlie-23":
    <<: *node
    command: ["node-agent", "--name", "charlie-23", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/71:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-23"
  "charlie-24":
    <<: *node
    command: ["node-agent", "--name", "charlie-24", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/72:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "charlie-24"
  "delta-1":
    <<: *node
    command: ["node-agent", "--name", "delta-1", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/73:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-1"
  "delta-2":
    <<: *node
    command: ["node-agent", "--name", "delta-2", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/74:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-2"
  "delta-3":
    <<: *node
    command: ["node-agent", "--name", "delta-3", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/75:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-3"
  "delta-4":
    <<: *node
    command: ["node-agent", "--name", "delta-4", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/76:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-4"
  "delta-5":
    <<: *node
    command: ["node-agent", "--name", "delta-5", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/77:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-5"
  "delta-6":
    <<: *node
    command: ["node-agent", "--name", "delta-6", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/78:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-6"
  "delta-7":
    <<: *node
    command: ["node-agent", "--name", "delta-7", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/79:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-7"
  "delta-8":
    <<: *node
    command: ["node-agent", "--name", "delta-8", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/80:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-8"
  "delta-9":
    <<: *node
    command: ["node-agent", "--name", "delta-9", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/81:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-9"
  "delta-10":
    <<: *node
    command: ["node-agent", "--name", "delta-10", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/82:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-10"
  "delta-11":
    <<: *node
    command: ["node-agent", "--name", "delta-11", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/83:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-11"
  "delta-12":
    <<: *node
    command: ["node-agent", "--name", "delta-12", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/84:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-12"
  "delta-13":
    <<: *node
    command: ["node-agent", "--name", "delta-13", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/85:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-13"
  "delta-14":
    <<: *node
    command: ["node-agent", "--name", "delta-14", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/86:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-14"
  "delta-15":
    <<: *node
    command: ["node-agent", "--name", "delta-15", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/87:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-15"
  "delta-16":
    <<: *node
    command: ["node-agent", "--name", "delta-16", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/88:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-16"
  "delta-17":
    <<: *node
    command: ["node-agent", "--name", "delta-17", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/89:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-17"
  "delta-18":
    <<: *node
    command: ["node-agent", "--name", "delta-18", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/90:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-18"
  "delta-19":
    <<: *node
    command: ["node-agent", "--name", "delta-19", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/91:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-19"
  "delta-20":
    <<: *node
    command: ["node-agent", "--name", "delta-20", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/92:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-20"
  "delta-21":
    <<: *node
    command: ["node-agent", "--name", "delta-21", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/93:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-21"
  "delta-22":
    <<: *node
    command: ["node-agent", "--name", "delta-22", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/94:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-22"
  "delta-23":
    <<: *node
    command: ["node-agent", "--name", "delta-23", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/95:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-23"
  "delta-24":
    <<: *node
    command: ["node-agent", "--name", "delta-24", "--lab", "/run/hoplab/lab.sock", "--wait"]
    environment: ["GLIBC_TUNABLES=glibc.malloc.tcache_count=0", "HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    volumes: ["./.private/sockets:/run/hoplab", "./hosts:/etc/hosts:ro", "./.private/keys/96:/run/hoplab-key:ro"]
    network_mode: none
    hostname: "delta-24"
  orchestrator:
    image: "hoplab:local"
    network_mode: bridge
    ports: ["127.0.0.1:8080:8080"]
    command: ["run", "topology.yaml", "--runtime", "compose", "--web=0.0.0.0:8080"]
    working_dir: /lab
    volumes: [".:/lab"]
    environment: ["HOPLAB_LOG", "HOPLAB_LOG_FORMAT"]
    stop_grace_period: 1m
    depends_on:
      - "radio-emulator"
      - "alpha-1"
      - "alpha-2"
      - "alpha-3"
      - "alpha-4"
      - "alpha-5"
      - "alpha-6"
      - "alpha-7"
      - "alpha-8"
      - "alpha-9"
      - "alpha-10"
      - "alpha-11"
      - "alpha-12"
      - "alpha-13"
      - "alpha-14"
      - "alpha-15"
      - "alpha-16"
      - "alpha-17"
      - "alpha-18"
      - "alpha-19"
      - "alpha-20"
      - "alpha-21"
      - "alpha-22"
      - "alpha-23"
      - "alpha-24"
      - "bravo-1"
      - "bravo-2"
      - "bravo-3"
      - "bravo-4"
      - "bravo-5"
      - "bravo-6"
      - "bravo-7"
      - "bravo-8"
      - "bravo-9"
      - "bravo-10"
      - "bravo-11"
      - "bravo-12"
      - "bravo-13"
      - "bravo-14"
      - "bravo-15"
      - "bravo-16"
      - "bravo-17"
      - "bravo-18"
      - "bravo-19"
      - "bravo-20"
      - "bravo-21"
      - "bravo-22"
      - "bravo-23"
      - "bravo-24"
      - "charlie-1"
      - "charlie-2"
      - "charlie-3"
      - "charlie-4"
      - "charlie-5"
      - "charlie-6"
      - "charlie-7"
      - "charlie-8"
      - "charlie-9"
      - "charlie-10"
      - "charlie-11"
      - "charlie-12"
      - "charlie-13"
      - "charlie-14"
      - "charlie-15"
      - "charlie-16"
      - "charlie-17"
      - "charlie-18"
      - "charlie-19"
      - "charlie-20"
      - "charlie-21"
      - "charlie-22"
      - "charlie-23"
      - "charlie-24"
      - "delta-1"
      - "delta-2"
      - "delta-3"
      - "delta-4"
      - "delta-5"
      - "delta-6"
      - "delta-7"
      - "delta-8"
      - "delta-9"
      - "delta-10"
      - "delta-11"
      - "delta-12"
      - "delta-13"
      - "delta-14"
      - "delta-15"
      - "delta-16"
      - "delta-17"
      - "delta-18"
      - "delta-19"
      - "delta-20"
      - "delta-21"
      - "delta-22"
      - "delta-23"
      - "delta-24"
