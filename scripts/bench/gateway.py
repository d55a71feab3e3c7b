#!/usr/bin/env python3
"""Time the gateway beside nginx, and `get` among bad sources: docs/benchmarks/gateway.md.

Needs Linux, nginx, wrk, curl, openssl, GNU time, 10 GB of free disk and enough memory to cache the
files. Everything runs on loopback. Exits 1 if a target is missed.

HOLDFAST_BIN      the binary to measure; a release one is built if unset
HOLDFAST_DEV_BIN  the binary that runs `holdfast dev`, if the first one cannot
"""

from __future__ import annotations

import argparse
import base64
import filecmp
import hashlib
import json
import os
import random
import re
import shlex
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from rpc import call
from workbench import MIB, measured_binary, serving, succeeding, warm_memory

BLOCKS = 20_000
CONNECTIONS = 64

# What was measured, ours, the peer's, the result, the target, and whether it is met.
Row = tuple[str, str, str, str, str, bool]

NGINX = """
daemon off; worker_processes auto; pid nginx.pid; error_log stderr;
events {{ worker_connections 1024; }}
http {{
  access_log off; sendfile on; tcp_nopush on; keepalive_requests 10000000;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
  uwsgi_temp_path tmp; scgi_temp_path tmp;
  server {{ listen 127.0.0.1:{port}; root {root}; }}
}}
"""

WRK = """
local requests = {}
init = function()
  for cid in io.lines("cids") do
    requests[#requests + 1] = wrk.format("GET", "/ipfs/" .. cid .. "?format=raw")
  end
end
request = function() return requests[math.random(#requests)] end
"""


class Bench:
    """A chain, a node of the measured binary, and nginx over the same files."""

    def __init__(self, binary: str, scratch: Path, stack: ExitStack, rounds: int) -> None:
        self.binary, self.scratch, self.stack, self.rounds = (
            binary,
            scratch,
            stack,
            rounds,
        )
        self.env = {"PATH": os.environ["PATH"] + ":/usr/sbin", "HOME": str(scratch)}
        self.www = scratch / "www"
        self.www.mkdir()
        scratch.chmod(0o755)

        self.spawn([os.environ.get("HOLDFAST_DEV_BIN", binary), "dev", "--dir", "dev"])
        wait_for("holdfast dev", (scratch / "dev/env").exists)
        words = shlex.split((scratch / "dev/env").read_text(), comments=True)
        self.env |= dict(word.split("=", 1) for word in words if "=" in word)
        del self.env["HOLDFAST_PROVIDER"]
        self.url, self.node = self.start_node()

        port = free_port()
        (scratch / "nginx.conf").write_text(NGINX.format(port=port, root=self.www))
        self.spawn(["nginx", "-p", str(scratch), "-c", "nginx.conf", "-e", "stderr"])
        wait_for("nginx", lambda: is_listening(port))
        self.nginx_url = f"http://127.0.0.1:{port}"
        self.files: dict[int, str] = {}

    def start_node(self) -> tuple[str, subprocess.Popen[bytes]]:
        port = free_port()
        url = f"http://127.0.0.1:{port}"
        made = json.loads(self.holdfast(f"node init --dir node --listen 127.0.0.1:{port} --json"))
        config = self.scratch / "node/node.toml"
        config.write_text(
            config.read_text().replace("[limits]", "[limits]\nrequests_per_second = 0")
        )
        call(self.env["HOLDFAST_URL"], "requestAirdrop", made["operator"], 10**9)
        self.holdfast(
            f"provider register -y --endpoint {url} --operator {made['operator']} --price 0.001"
        )
        self.env["HOLDFAST_PROVIDER"] = made["provider"]
        node = self.spawn([self.binary, "node", "run", "--dir", "node"])
        wait_for("the node", lambda: is_listening(port))
        return url, node

    def spawn(self, command: Sequence[str]) -> subprocess.Popen[bytes]:
        log = self.stack.enter_context((self.scratch / "log").open("ab"))
        process = subprocess.Popen(command, cwd=self.scratch, env=self.env, stdout=log, stderr=log)
        self.stack.callback(process.wait)
        self.stack.callback(process.terminate)
        return process

    def run(self, command: Sequence[str]) -> str:
        return succeeding(command, self.env, self.scratch).stdout

    def holdfast(self, arguments: str) -> str:
        return self.run([self.binary, *arguments.split()])

    def put(self, path: str) -> str:
        cid: str = json.loads(self.holdfast(f"put {path} --days 1 --yes --json"))["cid"]
        os.sync()
        return cid

    def file(self, mebibytes: int) -> str:
        """The CID of the stored file www/MEBIBYTES."""
        if mebibytes not in self.files:
            self.run(
                [
                    "openssl",
                    "rand",
                    "-out",
                    f"www/{mebibytes}",
                    str(mebibytes * MIB - 1),
                ]
            )
            with (self.www / str(mebibytes)).open("ab") as file:
                file.write(b"\n")  # openssl stops one byte short of 2 GiB
            self.files[mebibytes] = self.put(f"www/{mebibytes}")
        return self.files[mebibytes]

    def get(
        self, mebibytes: int, sources: Sequence[str], cache: str = "--no-cache"
    ) -> tuple[float, float]:
        """The seconds and the peak megabytes of one checked `get`."""
        command = f"get {self.file(mebibytes)} -o out {cache}".split()
        command += [f"--from={source}" for source in sources]
        warm_memory(self.scratch)
        started = time.perf_counter()
        self.run(["time", "-f%M", "-omemory", self.binary, *command])
        seconds = time.perf_counter() - started
        if not filecmp.cmp(self.scratch / "out", self.www / str(mebibytes), shallow=False):
            sys.exit("get wrote other bytes")
        (self.scratch / "out").unlink()
        return seconds, int((self.scratch / "memory").read_text()) * 1.024e-3

    def medians(self, *measures: Callable[[], float]) -> list[float]:
        """Takes turns, so that noise falls on all alike. The first round warms up."""
        rounds = [[measure() for measure in measures] for _ in range(self.rounds + 1)]
        return [statistics.median(values) for values in zip(*rounds[1:])]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(what: str, is_ready: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not is_ready():
        if time.monotonic() > deadline:
            sys.exit(f"{what} did not start")
        time.sleep(0.2)


def download(bench: Bench) -> Iterator[Row]:
    def speed(url: str) -> float:
        report = bench.run(["curl", "-fsSo/dev/null", "-w%{size_download} %{time_total}", url])
        size, seconds = map(float, report.split())
        if size != 1024 * MIB:
            sys.exit(f"{url} gave {size} bytes")
        return size / seconds / 1e9

    url = f"{bench.url}/ipfs/{bench.file(1024)}"
    ours, nginx = bench.medians(lambda: speed(url), lambda: speed(f"{bench.nginx_url}/1024"))
    figures = f"{ours:.2f} GB/s", f"nginx {nginx:.2f} GB/s", f"{ours / nginx:.2f}"
    yield "Download of 1 GiB", *figures, "at least 0.7", ours >= 0.7 * nginx


def blocks(bench: Bench) -> Iterator[Row]:
    (bench.www / "ipfs").mkdir()
    generator = random.Random(1)
    for _ in range(BLOCKS):
        block = generator.randbytes(4096)
        cid = base64.b32encode(b"\x01\x55\x12\x20" + hashlib.sha256(block).digest())
        (bench.www / "ipfs" / f"b{cid.decode().lower().rstrip('=')}").write_bytes(block)
    (bench.scratch / "cids").write_text("\n".join(os.listdir(bench.www / "ipfs")))
    (bench.scratch / "random.lua").write_text(WRK)
    bench.put("www/ipfs")

    def rate(url: str) -> float:
        report = bench.run(["wrk", "-t1", f"-c{CONNECTIONS}", "-d2s", "-srandom.lua", url])
        if "Non-2xx" in report or "Socket errors" in report:
            sys.exit(f"requests to {url} failed:\n{report}")
        return float(re.findall(r"Requests/sec:\s+([\d.]+)", report)[0])

    ours, nginx = bench.medians(lambda: rate(bench.url), lambda: rate(bench.nginx_url))
    figures = (
        f"{ours:,.0f} a second",
        f"nginx {nginx:,.0f} a second",
        f"{ours / nginx:.2f}",
    )
    yield "Blocks of 4 KiB", *figures, "at least 0.7", ours >= 0.7 * nginx


def bad_source(bench: Bench, fault: str, honest_answers: int) -> str:
    """A proxy of the node that shows `fault` once it has answered honestly a few times."""
    answered = iter(range(sys.maxsize))

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            manner = fault if next(answered) >= honest_answers else "honest"
            if manner == "stalled":
                self.rfile.read()
                return
            block = bytearray(urllib.request.urlopen(bench.url + self.path).read())
            self.send_response(200)
            self.send_header("content-length", str(len(block)))
            self.end_headers()
            block[-1] ^= manner == "lying"
            self.close_connection = manner == "truncating"
            self.wfile.write(block[: len(block) // 2] if self.close_connection else block)

        def handle(self) -> None:
            with suppress(ConnectionError):
                super().handle()

        def log_message(self, format: str, *args: object) -> None:
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    return bench.stack.enter_context(serving(server))


def race(bench: Bench) -> Iterator[Row]:
    def among_bad(honest_answers: int) -> float:
        faults = "lying", "stalled", "truncating"
        sources = [bad_source(bench, fault, honest_answers) for fault in faults]
        return bench.get(1024, [*sources, bench.url])[0]

    alone, at_once, later = bench.medians(
        lambda: bench.get(1024, [bench.url])[0],
        lambda: among_bad(0),
        lambda: among_bad(4),
    )
    for work, seconds in (
        ("bad from the start", at_once),
        ("bad after four blocks", later),
    ):
        figures = (
            f"{seconds:.2f} s",
            f"the honest one alone {alone:.2f} s",
            f"{seconds / alone:.2f}",
        )
        work = f"`get` of 1 GiB, three of four sources {work}"
        yield work, *figures, "at most 1.5", seconds <= 1.5 * alone


def megabytes(process: Path, field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", (process / "status").read_text())[0]) * 1.024e-3


def crafted(bench: Bench) -> Iterator[Row]:
    link_to_nothing, directory = b"\x12\x06\x0a\x04\x01\x55\0\0", b"\x0a\x02\x08\x01"
    block = link_to_nothing * (2 * MIB // 8 - 1) + directory
    cid = b"\x01\x70\x12\x20" + hashlib.sha256(block).digest()
    header = b"\x3a\xa2\x65roots\x81\xd8\x2a\x58\x25\0" + cid + b"\x67version\x01"
    length = bytes([0xA0, 0x80, 0x80, 0x01])  # of the CID and the block, as a varint
    (bench.scratch / "crafted.car").write_bytes(header + length + cid + block)
    url = f"{bench.url}/ipfs/{bench.put('--car crafted.car --allow-unreadable')}"
    process = Path(f"/proc/{bench.node.pid}")
    (process / "clear_refs").write_text("5")
    idle = megabytes(process, "VmRSS")
    bench.run(["curl", "-fsSo/dev/null", f"{url}/"])
    rise = megabytes(process, "VmHWM") - idle
    work = "Rise in the node's memory to list a 2 MiB block of 262,143 links"
    yield work, f"{rise:.0f} MB", "", "", "under 20 MB", rise < 20


def memory(bench: Bench) -> Iterator[Row]:
    bench.file(2048)
    process = Path(f"/proc/{bench.node.pid}")
    (process / "clear_refs").write_text("5")
    _, client = bench.get(2048, [bench.url], cache="")
    for side, peak in ("client", client), ("node", megabytes(process, "VmHWM")):
        work = f"Peak memory of the {side} in a `get` of 2 GiB"
        yield work, f"{peak:.0f} MB", "", "", "under 200 MB", peak < 200


def main() -> int:
    parts = {part.__name__: part for part in (crafted, download, blocks, race, memory)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", action="append", choices=parts, help="may be repeated")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    binary = os.path.abspath(measured_binary())
    all_met = True
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="holdfast-bench-")))
        bench = Bench(binary, scratch, stack, arguments.rounds)
        print("| Work | Holdfast | Peer | Ratio | Target |\n| --- | --- | --- | --- | --- |")
        for name in arguments.only or parts:
            for *cells, is_met in parts[name](bench):
                print(
                    "| " + " | ".join(map(str, cells)) + (" |" if is_met else ", missed |"),
                    flush=True,
                )
                all_met = all_met and is_met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
