#!/bin/sh
# Talks to the commander in PEER, in spurts of 8 s on average, with a 1,280 bit/s vocoder. For each frame
# of the commander who talks to this one, prints `heard 1`, or `heard 0` if it was lost or took over 2 s.
# shellcheck disable=SC2016 # The dollar signs are awk's.

# TOS 0xb8 is EF.
mgen flush event "listen udp 5004" \
  event "on 1 udp dst $PEER/5004 burst [random 30 periodic [2 80] exp 8] tos 0xb8" | busybox awk '
  function field(name, i) {
    for (i = 3; i <= NF; i++) if (index($i, name ">") == 1) return substr($i, length(name) + 2)
  }
  function seconds(clock, parts) {
    split(clock, parts, ":")
    return parts[1] * 3600 + parts[2] * 60 + parts[3]
  }
  # A frame that comes after a later one has been counted as lost already.
  $2 == "RECV" && field("seq") + 0 >= expected {
    for (; expected < field("seq") + 0; expected++) print "heard 0"
    expected++
    # The times are those of a day, so a frame can cross midnight.
    delay = (seconds($1) - seconds(field("sent")) + 86400) % 86400
    print "heard", (delay <= 2)
    fflush()
  }
'
