# Reads lines of `positions/NODE LATITUDE LONGITUDE TIME`, and a `tick` every 3 s. At each tick it draws
# the latest position of each node, and at every fifth it prints how old each of those is.

BEGIN { NODES = 96 }

$1 != "tick" {
  node = substr($1, length("positions/") + 1)
  if (!count) first = systime()
  count += !(node in taken)
  x[node] = ($3 - 15.6) * 58300
  y[node] = (58.4 - $2) * 111400
  taken[node] = $4
}

$1 == "tick" && count {
  now = systime()
  draw()
  # The nodes take turns, so the last of them reports for the first time 30 s after the first.
  if (now - first >= 30 && ticks++ % 5 == 0) print_ages()
}

function print_ages(node, silent) {
  for (node in taken) print "the position of", node, "is", now - taken[node], "s old"
  # A node that has never reported must not be left out of the figures.
  for (silent = count; silent < NODES; silent++) print "the position of a silent node is", now - first, "s old"
  fflush()
}

function draw(node, colour) {
  print "<!doctype html><meta http-equiv=refresh content=3><title>Headquarters</title>" >"next"
  print "<body style=\"font-family: sans-serif\"><h1>" count " of " NODES " nodes have reported</h1>" >"next"
  print "<svg viewBox=\"-200 -3700 4600 3900\" style=\"height: 85vh\" font-size=48>" >"next"
  for (node in taken) {
    colour = now - taken[node] > 90 ? "#d55e00" : "#0072b2"
    printf "<circle cx=%d cy=%d r=22 fill=\"%s\" />", x[node], y[node], colour >"next"
    printf "<text x=%d y=%d>%s</text>\n", x[node] + 30, y[node] + 16, node >"next"
  }
  print "</svg>" >"next"
  close("next")
  system("busybox mv next index.html")
}
