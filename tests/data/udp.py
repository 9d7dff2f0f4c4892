"""Sends numbered UDP datagrams, or logs the number of each that arrives."""

import argparse
import os
import socket
import time

SO_RCVBUFFORCE = 33


def send(args: argparse.Namespace) -> None:
    """Prints how many datagrams the kernel has accepted."""
    family, kind, _, _, address = socket.getaddrinfo(args.host, args.port, type=socket.SOCK_DGRAM)[
        0
    ]
    sender = socket.socket(family, kind)
    if args.same:
        # The kernel derives an IPv6 flow label from the ports.
        sender.bind(("", args.port))
    accepted = 0
    for number in range(args.first, args.first + args.count):
        payload = b"same" if args.same else str(number).encode().ljust(args.size)
        try:
            sender.sendto(payload, address)
            accepted += 1
        except OSError:
            pass
        if args.rate:
            time.sleep(1 / args.rate)
    print(accepted)


def receive(args: argparse.Namespace) -> None:
    """Creates the log once it listens, and ends after five idle minutes."""
    receiver = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, args.buffer)
    receiver.bind(("::", args.port))
    receiver.settimeout(300)
    with open(args.log, "wb", buffering=0) as log:
        while args.after and not os.path.exists(args.after):
            time.sleep(0.05)
        while True:
            log.write(receiver.recv(65535).strip() + b"\n")


parser = argparse.ArgumentParser()
commands = parser.add_subparsers(required=True)
sending = commands.add_parser("send")
sending.add_argument("host")
sending.add_argument("port", type=int)
sending.add_argument("count", type=int)
sending.add_argument("--first", type=int, default=0)
sending.add_argument("--rate", type=float)
sending.add_argument("--size", type=int, default=100)
sending.add_argument("--same", action="store_true")
sending.set_defaults(run=send)
receiving = commands.add_parser("receive")
receiving.add_argument("port", type=int)
receiving.add_argument("log")
receiving.add_argument("--buffer", type=int, default=1 << 26)
receiving.add_argument("--after")
receiving.set_defaults(run=receive)
arguments = parser.parse_args()
arguments.run(arguments)
