#!/bin/sh
# Reads NMEA from the node's GPS receiver, and publishes the latitude, the longitude and the time every 30 s.
# shellcheck disable=SC2016 # The dollar signs are awk's.

# The nodes take turns, so that they do not all connect at once.
busybox sleep $((HOPLAB_INDEX % 30))
busybox nc 127.0.0.1 10110 | busybox awk -F, '
  function degrees(value, side) {
    return (int(value / 100) + value % 100 / 60) * (side ~ /[SW]/ ? -1 : 1)
  }
  /GGA/ && fixes++ % 30 == 0 {
    printf "%.5f %.5f %d\n", degrees($3, $4), degrees($5, $6), systime()
    fflush()
  }
' | mosquitto_pub -h hq -k 300 -t "positions/$HOPLAB_NODE" -l
