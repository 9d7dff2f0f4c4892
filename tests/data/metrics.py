"""Programs that report metrics, for the tests in `app_metrics.rs`."""

import http.server
import os
import socket
import sys
import time


def send():
    """Sends and prints each of the numbers from 1 to 100, among other lines, and stays."""
    statsd = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    for number in range(1, 101):
        lines = f"age:{number}|ms|#van:1\ndelivered:1|c|@0.5\nother:1|c"
        statsd.sendto(lines.encode(), ("127.0.0.1", 8125))
        print(f"reply time={number}.5 ms", flush=True)
    statsd.sendto(b"age:\xff|ms", ("127.0.0.1", 8125))
    time.sleep(3600)


def flood(count):
    """Sends `count` datagrams of 100 increments each, as fast as it can."""
    statsd = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    datagram = b"\n".join([b"delivered:1|c|#" + b"x" * 200] * 100)
    for _ in range(int(count)):
        statsd.sendto(datagram, ("127.0.0.1", 8125))


def serve(address):
    """Serves a counter that is 3 from the start, and a gauge that the file `depth` sets."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            with open("depth") as depth:
                text = f"# TYPE jobs counter\njobs 3\n# TYPE depth gauge\ndepth {depth.read()}\n"
            self.send_response(200 if self.path == "/metrics" else 404)
            self.end_headers()
            self.wfile.write(text.encode())

    with open("server.pid", "w") as file:
        file.write(str(os.getpid()))
    # The usual class would look its address up in the DNS.
    http.server.socketserver.TCPServer.allow_reuse_address = True
    http.server.socketserver.TCPServer((address, 9100), Handler).serve_forever()


{"send": send, "flood": flood, "serve": serve}[sys.argv[1]](*sys.argv[2:])
