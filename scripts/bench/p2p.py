#!/usr/bin/env python3
"""Measure a set of a million documents, and Bitswap beside Helia, as in docs/benchmarks/p2p.md.

Needs Linux, npm and 2 GB of free disk. Everything listens on 127.0.0.1. Exits 1 if a target is
missed.

HOLDFAST_BIN      the binary to measure; a release one is built if unset
HOLDFAST_DEV_BIN  the binary that runs `holdfast dev` for the chain, if the first one cannot
"""

from __future__ import annotations

import argparse
import filecmp
import json
import os
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

REPO = Path(__file__).resolve().parents[2]
INTEROP = REPO / "interop/p2p"
DOCUMENTS = 1_000_000
SINGLE_INSERTS = 2000
MEBIBYTES = 256

# What was measured, the figure, the target, and whether it is met.
Row = tuple[str, str, str, bool]


class Bench:
    """A scratch folder, and the processes that run in it."""

    def __init__(self, binary: str, scratch: Path, stack: ExitStack) -> None:
        self.binary, self.scratch, self.stack = binary, scratch, stack
        self.env = {"PATH": os.environ["PATH"], "HOME": str(scratch)}

    def run(self, *command: str) -> str:
        done = subprocess.run(
            command, cwd=self.scratch, env=self.env, capture_output=True, check=False
        )
        if done.returncode != 0:
            sys.exit(f"{' '.join(command)} failed:\n{done.stderr.decode()}")
        return done.stdout.decode()

    def holdfast(self, arguments: str) -> Any:
        return json.loads(self.run(self.binary, *arguments.split(), "--json"))

    def start(self, *command: str) -> tuple[subprocess.Popen[bytes], str]:
        """Starts a server, and waits for the line that it prints when it is ready."""
        log = self.scratch / "log"
        with log.open("ab") as errors:
            process = subprocess.Popen(
                command, cwd=self.scratch, env=self.env, stdout=subprocess.PIPE, stderr=errors
            )
        self.stack.enter_context(process)
        self.stack.callback(process.terminate)
        line = process.stdout.readline().decode() if process.stdout else ""
        if not line:
            sys.exit(f"{' '.join(command)} did not start:\n{log.read_text()}")
        return process, line


def document(number: int) -> bytes:
    """A CBOR byte string of 100 bytes."""
    return b"\x58\x62" + number.to_bytes(98, "big")


def peak_megabytes(process: subprocess.Popen[bytes]) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1.024e-3


def add_one(bench: Bench, number: int) -> float:
    """The seconds until one document is durable, without the start of a command."""
    request = {"Add": {"codec": 0x51, "hex_blocks": [document(number).hex()]}}
    started = time.perf_counter()
    with socket.socket(socket.AF_UNIX) as control:
        control.connect(str(bench.scratch / "holdfast-sync/control.sock"))
        control.sendall(json.dumps(request).encode() + b"\n")
        if "Ok" not in json.loads(control.makefile().readline()):
            sys.exit("a document was not added")
    return time.perf_counter() - started


def million(bench: Bench, _rounds: int) -> Iterator[Row]:
    (bench.scratch / "all.cbor").write_bytes(b"".join(map(document, range(DOCUMENTS))))
    peer, _ = bench.start(bench.binary, "sync", "run", "--set", "bench")
    started = time.perf_counter()
    bench.holdfast("sync add --sequence all.cbor")
    yield "Adding 1,000,000 documents", f"{time.perf_counter() - started:.1f} s", "", True

    before = bench.holdfast("sync status")["counters"]["insert_micros"]
    times = sorted(add_one(bench, DOCUMENTS + number) for number in range(SINGLE_INSERTS))
    status = bench.holdfast("sync status")
    if status["count"] != DOCUMENTS + SINGLE_INSERTS:
        sys.exit(f"the set has {status['count']} documents")
    mean = (status["counters"]["insert_micros"] - before) / SINGLE_INSERTS / 1000
    yield "One more insert, with the new root", f"{mean:.3f} ms", "1 ms", mean <= 1
    median, slow = (times[len(times) * share // 100] * 1000 for share in (50, 99))
    durable = f"{median:.2f} ms; 99th percentile {slow:.2f} ms"
    yield "The same through the socket, synced to disk", durable, "", True
    peak = peak_megabytes(peer)
    yield "Peak memory through all that", f"{peak:.0f} MB", "300 MB", peak <= 300

    peer.kill()
    peer.wait()
    started = time.perf_counter()
    peer, ready = bench.start(bench.binary, "sync", "run", "--json")
    seconds, peak = time.perf_counter() - started, peak_megabytes(peer)
    if json.loads(ready)["root"] != status["root"]:
        sys.exit("the root changed over a restart")
    yield "Restart after `kill -9`", f"{seconds:.1f} s, {peak:.0f} MB", "300 MB", peak <= 300
    peer.terminate()


def start_node(bench: Bench) -> str:
    """Starts a chain and a node of the measured binary, and gives the node's multiaddr."""
    _, ready = bench.start(os.environ.get("HOLDFAST_DEV_BIN", bench.binary), "dev", "--json")
    bench.env |= {name: json.loads(ready)[name] for name in ("HOLDFAST_URL", "HOLDFAST_KEYPAIR")}
    with socket.create_server(("127.0.0.1", 0)) as free:
        host = f"127.0.0.1:{free.getsockname()[1]}"
    node = bench.holdfast(f"node init --dir node --listen {host}")
    with (bench.scratch / "node/node.toml").open("a") as config:
        config.write('listen = ["/ip4/127.0.0.1/tcp/0"]\n')
    operator = node["operator"]
    airdrop = {"jsonrpc": "2.0", "id": 1, "method": "requestAirdrop", "params": [operator, 10**9]}
    body, headers = json.dumps(airdrop).encode(), {"content-type": "application/json"}
    urllib.request.urlopen(urllib.request.Request(bench.env["HOLDFAST_URL"], body, headers))
    bench.holdfast(
        f"provider register -y --endpoint http://{host} --operator {operator} --price 0.001"
    )
    bench.env["HOLDFAST_PROVIDER"] = node["provider"]
    bench.start(bench.binary, "node", "run", "--dir", "node")
    return str(json.load(urllib.request.urlopen(f"http://{host}/v1/info"))["p2p_addresses"][0])


def bitswap(bench: Bench, rounds: int) -> Iterator[Row]:
    if not (INTEROP / "node_modules/.bin/node").exists():
        subprocess.run(
            "npm ci --ignore-scripts && npm rebuild node", shell=True, cwd=INTEROP, check=True
        )
    source, copy = bench.scratch / "folder/data", bench.scratch / "out/data"
    source.parent.mkdir()
    source.write_bytes(os.urandom(MEBIBYTES << 20))
    address = start_node(bench)
    cid = bench.holdfast("put folder --days 1 --yes")["cid"]
    # Without a cluster, `get` has nothing but Bitswap.
    del bench.env["HOLDFAST_URL"], bench.env["HOLDFAST_PROVIDER"]
    helia = (str(INTEROP / "node_modules/.bin/node"), str(INTEROP / "bench-peer.js"))
    helia_address, helia_cid = bench.start(*helia, "serve", "folder")[1].split()
    if helia_cid != cid:
        sys.exit("Helia cut the file into other blocks")

    def ours() -> float:
        started = time.perf_counter()
        bench.holdfast(f"get {cid} --from {address} --no-cache -o out")
        return time.perf_counter() - started

    def theirs() -> float:
        return float(bench.run(*helia, "fetch", helia_address, cid, "out"))

    times: list[list[float]] = [[], []]
    for _ in range(rounds):
        for seconds, fetch in zip(times, (ours, theirs), strict=True):
            os.sync()
            seconds.append(fetch())
            if not filecmp.cmp(source, copy, shallow=False):
                sys.exit("other bytes arrived")
            copy.unlink()
            copy.parent.rmdir()
    fast, slow = map(statistics.median, times)
    figure = f"{fast:.2f} s; Helia {slow:.2f} s; {slow / fast:.1f}×"
    yield f"Bitswap of {MEBIBYTES} MiB", figure, "2×", slow >= 2 * fast


def main() -> int:
    parts = {"million": million, "bitswap": bitswap}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--rounds", type=int, default=3, help="of each Bitswap transfer")
    arguments = parser.parse_args()
    binary = os.environ.get("HOLDFAST_BIN")
    if not binary:
        subprocess.run(["cargo", "build", "--release"], cwd=REPO, check=True)
        binary = f"{os.environ.get('CARGO_TARGET_DIR', REPO / 'target')}/release/holdfast"

    print("| Work | Measured | Target |\n| --- | --- | --- |")
    misses = 0
    for name in [arguments.only] if arguments.only else parts:
        with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
            bench = Bench(os.path.abspath(binary), Path(scratch), stack)
            for work, figure, target, is_met in parts[name](bench, arguments.rounds):
                print(f"| {work} | {figure} | {target}{'' if is_met else ', missed'} |", flush=True)
                misses += not is_met
    return min(misses, 1)


if __name__ == "__main__":
    sys.exit(main())
