#!/usr/bin/env python3
"""Time `get` of many small files far away, and print the table of docs/benchmarks/small-files.md.

Needs curl. Everything runs on loopback. Exits 1 if the target is missed.

Usage: scripts/bench/small_files.py [FILES]      50000 by default

HOLDFAST_BIN  the binary to measure; a release one is built if unset
"""

import os
import shutil
import socket
import socketserver
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import Queue
from urllib.parse import urlsplit

from workbench import MIB, dev, measured_binary, seconds, serving, succeeding

ROUNDS = 3
ROUND_TRIP = 0.05
FILE_BYTES = 1000
TARGET = 1.3
# Bounds what is under way, as a TCP window would.
READS_UNDER_WAY = 64


def delay(source: socket.socket, sink: socket.socket, seen: list[int] | None) -> None:
    """Passes bytes on half a round trip later, and adds to `seen` the requests among them."""
    line: Queue[tuple[float, bytes]] = Queue(READS_UNDER_WAY)

    def deliver() -> None:
        data = b"?"
        while data:
            due, data = line.get()
            time.sleep(max(0, due - time.monotonic()))
            with suppress(OSError):
                sink.sendall(data) if data else sink.shutdown(socket.SHUT_WR)

    deliverer = threading.Thread(target=deliver, daemon=True)
    deliverer.start()
    with suppress(OSError):
        while data := source.recv(MIB):
            if seen is not None:
                seen.append(data.count(b"GET /"))
            line.put((time.monotonic() + ROUND_TRIP / 2, data))
    line.put((0, b""))
    deliverer.join()


@contextmanager
def far_away(url: str, requests: list[int]) -> Iterator[str]:
    """The URL of a relay to the loopback port of `url`."""

    class Connection(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            time.sleep(ROUND_TRIP)  # The handshake.
            with socket.create_connection(("127.0.0.1", urlsplit(url).port or 80)) as server:
                for end in (server, self.request):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                back = threading.Thread(target=delay, args=(server, self.request, None))
                back.start()
                delay(self.request, server, requests)
                back.join()

    class Relay(socketserver.ThreadingTCPServer):
        daemon_threads = True
        request_queue_size = 64

    with serving(Relay(("127.0.0.1", 0), Connection)) as relay:
        yield relay


def run(env: dict[str, str], *commands: list[str]) -> str:
    for command in commands:
        result = succeeding(command, env)
    return result.stdout.strip()


def main() -> int:
    count = " ".join(sys.argv[1:]) or "50000"
    if not count.isdecimal() or not int(count):
        raise SystemExit(__doc__)
    binary, load = measured_binary(), os.getloadavg()[0]
    times: dict[str, list[float]] = {"`get`": [], "`curl` of the CAR, then `unpack`": []}
    most_requests = dict.fromkeys(times, 0)
    requests: list[int] = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        dev(binary, Path(scratch)) as env,
        far_away(env["HOLDFAST_NODE_URL"], requests) as url,
    ):
        files, home = Path(scratch) / "files", Path(scratch) / "reader"
        files.mkdir()
        for number in range(int(count)):
            (files / f"{number}.json").write_bytes(os.urandom(FILE_BYTES))
        cid = run(env, [binary, "put", str(files), "--days=30", "--yes"])
        reader, out, car = {"HOME": str(home), "PATH": os.defpath}, f"{home}/out", f"{home}/car"
        ways = [
            [[binary, "get", cid, "--from", url, "-o", out]],
            [
                ["curl", "-fsS", f"{url}/ipfs/{cid}?format=car", "-o", car],
                [binary, "unpack", car, "-o", out],
            ],
        ]
        for _ in range(ROUNDS):
            for name, commands in zip(times, ways, strict=True):
                home.mkdir()
                os.sync()
                requests.clear()
                times[name].append(seconds(partial(run, reader, *commands)))
                most_requests[name] = max(most_requests[name], sum(requests))
                run(reader, ["diff", "--recursive", "--brief", str(files), out])
                shutil.rmtree(home)

    print("| Way | Median | Each run | Requests |\n| --- | --- | --- | --- |")
    for name, taken in times.items():
        each = ", ".join(f"{time:.1f}" for time in taken)
        print(f"| {name} | {statistics.median(taken):.1f} s | {each} | {most_requests[name]} |")
    ours, theirs = map(statistics.median, times.values())
    print(f"\nRatio: {ours / theirs:.2f}; the target is {TARGET}")
    print(f"Load average before: {load:.1f}, on {os.cpu_count()} cores", file=sys.stderr)
    return int(ours > TARGET * theirs)


if __name__ == "__main__":
    sys.exit(main())
