#!/usr/bin/env python3
"""Measure a node's intake and index, and print the table of docs/benchmarks/node.md.

Needs Linux, openssl, Kubo's `ipfs` and 6 GB of free disk. Everything runs on loopback. Exits 1 if a target is
missed. Name rows to run only those: put, memory, crowd, crowd-s3, lookup, small.

HOLDFAST_BIN      the binary to measure; a release one is built if unset
HOLDFAST_DEV_BIN  the binary that runs `holdfast dev`, if the first one cannot
HOLDFAST_TEST_S3  for `crowd-s3`: the S3 server that .ci/setup/node-services.sh starts
"""

from __future__ import annotations

import base64
import hashlib
import http.client
import json
import os
import random
import re
import shutil
import socket
import socketserver
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from rpc import call
from workbench import (
    MIB,
    cpu_seconds,
    dev,
    measured_binary,
    running,
    seconds,
    serving,
    succeeding,
    warm_memory,
    write_file,
)

# The work, what was measured, the target, and whether it is met (None if there is no target).
Row = tuple[str, str, str, bool | None]


class Node:
    """A node of the measured binary with a provider of its own, on the chain that `env` names."""

    def __init__(self, binary: str, env: dict[str, str], folder: Path) -> None:
        self.binary, self.env, self.folder = binary, dict(env), folder
        self.process: subprocess.Popen[str]
        self.url = ""

    def holdfast(self, *arguments: str | Path) -> str:
        return succeeding([self.binary, *arguments], self.env).stdout.strip()

    def put(self, path: Path, *options: str) -> str:
        stored = json.loads(self.holdfast("put", path, "--days=1", "--yes", "--json", *options))
        if stored["state"] != "active":
            raise SystemExit(f"not stored: {stored}")
        return str(stored["cid"])

    def megabytes(self, field: str) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6


class Lab:
    def __init__(self, binary: str, scratch: Path, env: dict[str, str]) -> None:
        self.binary, self.scratch, self.env = binary, scratch, env

    def fund(self, address: str) -> None:
        call(self.env["HOLDFAST_URL"], "requestAirdrop", address, 50 * 10**9)

    @contextmanager
    def node(self, s3: str | None = None) -> Iterator[Node]:
        node = Node(self.binary, self.env, Path(tempfile.mkdtemp(dir=self.scratch)))
        # A wallet is the authority of one provider, so each node gets a new one. `init` makes keys.
        self.fund(node.holdfast("node", "init", "--dir", node.folder / "wallet"))
        node.env["HOLDFAST_KEYPAIR"] = str(node.folder / "wallet/operator.json")
        del node.env["HOLDFAST_PROVIDER"]
        made = json.loads(
            node.holdfast("node", "init", "--dir", node.folder, "--listen=127.0.0.1:0", "--json")
        )
        self.fund(made["operator"])
        config = Path(made["config"])
        text = config.read_text().replace("#requests_per_second = ", "requests_per_second = 0 #")
        if s3:
            user, secret = "holdfast", "not-a-real-password"
            signing = ["--aws-sigv4", "aws:amz:us-east-1:s3", "--user", f"{user}:{secret}"]
            unsigned = ["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]
            create = ["curl", "-sS", "-o", os.devnull, "-X", "PUT", f"{s3}/bench"]
            subprocess.run([*create, *signing, *unsigned], check=True)
            keys = f's3 = {{ endpoint = "{s3}", access_key_id = "{user}", secret_access_key = "{secret}" }}'
            text = text.replace(
                'store = "store"', f'store = "s3://bench/{node.folder.name}"\n{keys}'
            )
        config.write_text(text)
        command = [self.binary, "node", "run", "--dir", str(node.folder)]
        with running(command, self.env, node.folder / "log") as node.process:
            assert node.process.stdout is not None
            node.url = node.process.stdout.readline().strip()
            node.holdfast(
                "provider",
                "register",
                "-y",
                "--price=0.001",
                "--endpoint",
                node.url,
                "--operator",
                made["operator"],
            )
            node.env["HOLDFAST_PROVIDER"] = made["provider"]
            yield node
        shutil.rmtree(node.folder)


@contextmanager
def kubo(scratch: Path, *profiles: str) -> Iterator[dict[str, str]]:
    """Runs a new Kubo that dials no one, and gives the environment in which `ipfs` finds it."""
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        env = {"PATH": os.environ["PATH"], "IPFS_PATH": folder, "IPFS_TELEMETRY": "off"}
        profile = ",".join(["test", "autoconf-off", *profiles])
        succeeding(["ipfs", "init", "--empty-repo", "--profile", profile], env)
        with running(["ipfs", "daemon", "--offline"], env, Path(folder, "log")) as daemon:
            if not any("Daemon is ready" in line for line in daemon.stdout or []):
                raise SystemExit(Path(folder, "log").read_text())
            yield env


def put(lab: Lab) -> Iterator[Row]:
    file = write_file(lab.scratch / "file", 1024)
    cids: list[str] = []
    times: dict[str, list[float]] = defaultdict(list)

    def take(name: str, work: Callable[[], object]) -> None:
        warm_memory(lab.scratch)
        times[name].append(seconds(work))

    def add(name: str, *profiles: str) -> str:
        with kubo(lab.scratch, *profiles) as env:
            take(name, lambda: cids.append(succeeding(["ipfs", "add", "-Q", file], env).stdout))
            times[f"{name}, synced"].append(times[name][-1] + seconds(os.sync))
        return cids.pop().strip()

    for _ in range(5):
        with lab.node() as node:
            before = cpu_seconds(node.process.pid)
            take("put", lambda: cids.append(node.put(file)))
            times["cpu"].append(cpu_seconds(node.process.pid) - before)
        add("default")
        if add("same", "unixfs-v1-2025") != cids.pop():
            raise SystemExit("Kubo gives the file another CID")
        take("openssl", lambda: succeeding(["openssl", "dgst", "-sha256", file], dict(os.environ)))
        take("disk", lambda: write_file(lab.scratch / "plain", 1024))
        (lab.scratch / "plain").unlink()
    file.unlink()
    median = {name: statistics.median(taken) for name, taken in times.items()}
    ours = median["put"]
    yield "`put` of 1 GiB, from command to Active", f"{ours:.2f} s", "", None
    for peer, work, target in [
        ("default", "`ipfs add`", 1),
        ("default, synced", "`ipfs add`, then `sync`", None),
        ("same", "`ipfs add` under the profile that gives our CID", 1),
        ("same, synced", "that `ipfs add`, then `sync`", None),
        ("openssl", "`openssl dgst -sha256`", 6),
        ("disk", "writing and syncing 1 GiB", None),
    ]:
        measured = f"{ours / median[peer]:.2f} times its {median[peer]:.2f} s"
        is_met = ours <= target * median[peer] if target else None
        yield f"Beside {work}", measured, str(target or ""), is_met
    yield "The node's CPU time for that `put`", f"{median['cpu']:.2f} s", "", None


def memory(lab: Lab) -> Iterator[Row]:
    with lab.node() as node:
        idle = node.megabytes("VmRSS")
        node.put(write_file(node.folder / "file", 2048))
        more = node.megabytes("VmHWM") - idle
    yield (
        "Node memory for a 2 GiB upload",
        f"{more:.0f} MB over its idle {idle:.0f} MB",
        "200 MB",
        more < 200,
    )


@contextmanager
def starting_gate(url: str, runners: int) -> Iterator[str]:
    """A relay to `url` that holds each upload until `runners` are ready, so that all send at once."""
    everyone, address = threading.Barrier(runners), url.removeprefix("http://").split(":")
    released = threading.Event()

    def carry(source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            while data := source.recv(MIB):
                if data.startswith(b"PATCH ") and not released.is_set():
                    everyone.wait(120)
                    released.set()
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with socket.create_connection((address[0], int(address[1]))) as node:
                threading.Thread(target=carry, args=(node, self.request), daemon=True).start()
                carry(self.request, node)

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads, request_queue_size = True, 256

    with serving(Server(("127.0.0.1", 0), Relay)) as gate:
        yield gate


def crowd(lab: Lab, s3: str | None = None) -> Iterator[Row]:
    size = 16 if s3 else 32
    with lab.node(s3) as node, starting_gate(node.url, 50) as gate, ThreadPoolExecutor(50) as pool:
        node.holdfast("provider", "update", "-y", "--endpoint", gate)
        files = [write_file(node.folder / str(number), size) for number in range(50)]
        puts = [pool.submit(node.put, file) for file in files]
        at_once = 0
        while not all(job.done() for job in puts):
            with urllib.request.urlopen(f"{node.url}/metrics") as answer:
                at_once = max(
                    at_once, int(re.findall(rb"holdfast_uploads (\d+)", answer.read())[0])
                )
            time.sleep(0.1)
        for job in puts:
            job.result()
        peak = node.megabytes("VmHWM")
    work = f"Node memory for 50 `put`s of {size} MiB at once, to {'S3' if s3 else 'a folder'}"
    yield work, f"{peak:.0f} MB, with up to {at_once} sending; all succeed", "500 MB", peak < 500


def crowd_s3(lab: Lab) -> Iterator[Row]:
    if "HOLDFAST_TEST_S3" in os.environ:
        yield from crowd(lab, os.environ["HOLDFAST_TEST_S3"])


def cid_of(codec: int, block: bytes) -> bytes:
    return bytes([1, codec, 0x12, 32]) + hashlib.sha256(block).digest()


def write_car(path: Path, leaves: int) -> None:
    """A dag-cbor list of lists of 1,000 links, each to a raw block that holds its own number."""

    def framed(data: bytes) -> bytes:
        length, prefix = len(data), b""
        while length >= 0x80:
            length, prefix = length >> 7, prefix + bytes([length & 0x7F | 0x80])
        return prefix + bytes([length]) + data

    sections: list[bytes] = []

    def link_to(codec: int, block: bytes) -> bytes:
        cid = cid_of(codec, block)
        sections.append(framed(cid + block))
        return b"\xd8\x2a\x58\x25\x00" + cid

    def list_of(links: list[bytes]) -> bytes:
        head = (
            b"\x98" + bytes([len(links)])
            if len(links) < 256
            else b"\x99" + len(links).to_bytes(2, "big")
        )
        return link_to(0x71, head + b"".join(links))

    rows = (range(start, start + 1000) for start in range(0, leaves, 1000))
    root = list_of([list_of([link_to(0x55, b"%d" % number) for number in row]) for row in rows])
    path.write_bytes(framed(b"\xa2\x65roots\x81" + root + b"\x67version\x01") + b"".join(sections))


def block_seconds(node: Node, blocks: int) -> float:
    """The median time to fetch a random block, one request at a time."""
    connection = http.client.HTTPConnection(node.url.removeprefix("http://"))
    times = []
    for _ in range(2000):
        block = b"%d" % random.randrange(blocks)
        cid = "b" + base64.b32encode(cid_of(0x55, block)).decode().lower().rstrip("=")
        start = time.perf_counter()
        connection.request("GET", f"/ipfs/{cid}?format=raw")
        if connection.getresponse().read() != block:
            raise SystemExit(f"{cid} was not served")
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def lookup(lab: Lab) -> Iterator[Row]:
    with lab.node() as few, lab.node() as many:
        sizes = [(few, 100_000), (many, 1_000_000)]
        for node, blocks in sizes:
            write_car(node.folder / "car", blocks)
            took = seconds(partial(node.put, node.folder / "car", "--car"))
        rounds = [[block_seconds(node, blocks) * 1e6 for node, blocks in sizes] for _ in range(5)]
        index = sum(file.stat().st_size for file in many.folder.glob("index.db*")) / 1e6
        peak = many.megabytes("VmHWM")
    small, large = map(statistics.median, zip(*rounds))
    measured = (
        f"{large / small:.2f} times as long as among 100,000 ({large:.0f} µs and {small:.0f} µs)"
    )
    yield "One block among 1,000,000, over HTTP", measured, "2 times", large <= 2 * small
    yield (
        "`put --car` of those 1,000,000 blocks",
        f"{took:.0f} s; {peak:.0f} MB of node memory; {index:.0f} MB of SQLite",
        "",
        None,
    )


def small(lab: Lab) -> Iterator[Row]:
    with lab.node() as node, ThreadPoolExecutor(16) as pool:
        files = [node.folder / str(number) for number in range(48)]
        for file in files:
            file.write_bytes(os.urandom(1000))
        before = cpu_seconds(node.process.pid)
        list(pool.map(node.put, files))
        each = (cpu_seconds(node.process.pid) - before) / len(files) * 1000
    yield "The node's CPU time for a `put` of 1 kB, over 48", f"{each:.1f} ms", "", None


def main() -> int:
    rows = {
        "put": put,
        "memory": memory,
        "crowd": crowd,
        "crowd-s3": crowd_s3,
        "lookup": lookup,
        "small": small,
    }
    if not set(sys.argv[1:]) <= rows.keys():
        raise SystemExit(__doc__)
    binary = measured_binary()
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        with dev(os.environ.get("HOLDFAST_DEV_BIN", binary), scratch) as env:
            print("| Work | Measured | Target |\n| --- | --- | --- |")
            for name in sys.argv[1:] or rows:
                for work, measured, target, is_met in rows[name](Lab(binary, scratch, env)):
                    missed |= is_met is False
                    print(
                        f"| {work} | {measured} | {target}{' (missed)' * (is_met is False)} |",
                        flush=True,
                    )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
