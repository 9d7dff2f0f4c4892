#!/bin/sh
# Serves the page of headquarters, which page.awk draws from the positions that the broker receives.

cd "$HOPLAB_DIR" || exit
echo '<meta http-equiv=refresh content=3><h1>No position has arrived yet</h1>' >index.html
busybox httpd -f -p 80 &
until mosquitto_pub -h hq -t ready -n; do busybox sleep 1; done
{
  mosquitto_sub -h hq -t 'positions/#' -v &
  # Positions grow old even while none arrives.
  while busybox sleep 3; do echo tick; done
} | busybox awk -f page.awk
