#!/usr/bin/env python3
"""Measure what small files cost in a bundle, and print the table of docs/benchmarks/bundles.md.

Needs Linux and 3 GB of free disk. Everything runs on loopback. Exits 1 if a target is missed.

Usage: scripts/bench/bundles.py [FILES]      10000 by default; each takes two confirmations
       --quick                               add them 100 at a time, and measure only growth

HOLDFAST_BIN  the binary to measure; a release one is built if unset
"""

import json
import os
import re
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.request import urlopen

from workbench import counting_proxy, dev, measured_binary, running, seconds, succeeding, write_file

FILE_BYTES, DAYS, ROUNDS, SOL = 20_000, 365, 15, 10**9
Row = tuple[str, float, float]


@dataclass
class Bench:
    binary: str
    folder: Path
    env: dict[str, str]
    node_url: str = ""
    node_pid: int = 0

    def run(self, *words: str, **env: str) -> Any:
        command = [self.binary, *words, "--json"]
        return json.loads(succeeding(command, self.env | env, self.folder).stdout)

    def add(self, bundle: str, *paths: str, **env: str) -> Any:
        return self.run("put", *paths, "--each", "--into", bundle, f"--days={DAYS}", "-y", **env)

    def new_file(self, name: str = "file") -> str:
        (self.folder / name).write_bytes(os.urandom(FILE_BYTES))
        return name

    def balance(self) -> int:
        return int(self.run("balance")["balance"])

    def metric(self, name: str) -> int:
        text = urlopen(f"{self.node_url}/metrics").read().decode()
        return int(re.findall(rf"^holdfast_{name} (\d+)", text, re.MULTILINE)[0])

    def node_io(self, *fields: str) -> int:
        text = Path(f"/proc/{self.node_pid}/io").read_text()
        return sum(int(re.findall(rf"^{field}: (\d+)", text, re.MULTILINE)[0]) for field in fields)


def prices(bench: Bench, count: int) -> list[Row]:
    rate = bench.run("provider", "show")["price_per_gib_day"]
    funds = bench.balance()
    files = [bench.new_file(f"{number}.bin") for number in range(count)]
    rent = bench.add("at once", *files)["bundle"]["rent"]
    at_once = (funds - bench.balance() - rent) / (count * FILE_BYTES * DAYS * rate / 2**30)

    def stored() -> int:
        return bench.metric("received_bytes_total") + bench.metric("merged_bytes_total")

    funds, before, written = bench.balance(), stored(), bench.node_io("write_bytes")
    for _ in files:
        bundle = bench.add("many", bench.new_file())["bundle"]
    spent, rent, size = funds - bench.balance(), bundle["rent"], bundle["size"]
    written = bench.node_io("write_bytes") - written
    if len(bench.run("ls", "--bundle", "many")) != count:
        raise SystemExit("the bundle does not list every file")
    return [
        ("Added at once: the cost, over the price of the bytes", at_once, 1.2),
        ("Added one at a time: SOL, with network fees", (spent - rent) / SOL, 0.7),
        ("Rent, in SOL", rent / SOL, 0.01),
        ("Bytes of segments written, over the bundle's", (stored() - before) / size, 10),
        ("All bytes that the node writes to disk, over the same", written / size, 10),
    ]


def fill_quickly(bench: Bench, count: int) -> list[Row]:
    for start in range(0, count, 100):
        numbers = range(start, min(start + 100, count))
        bench.add("many", *(bench.new_file(f"{number}.bin") for number in numbers))
    return []


def growth(bench: Bench) -> list[Row]:
    bench.add("large", str(write_file(bench.folder / "large", 1024)))
    samples: dict[tuple[str, str], list[float]] = {}
    sent: list[int] = []
    with counting_proxy(sent) as proxy:
        for number in range(ROUNDS):
            empty = f"empty {number}"
            (bench.folder / "nothing").write_bytes(b"")
            bench.add(empty, "nothing")
            for name, bundle in [("empty", empty), ("many", "many"), ("large", "large")]:
                moved, sent[:] = bench.node_io("rchar", "wchar"), []
                taken = seconds(partial(bench.add, bundle, bench.new_file(), http_proxy=proxy))
                moved = bench.node_io("rchar", "wchar") - moved
                for what, value in [("time", taken), ("sent", sum(sent)), ("moved", moved)]:
                    samples.setdefault((name, what), []).append(value)
    median = {key: statistics.median(values) for key, values in samples.items()}
    print(f"Medians: {median}", file=sys.stderr)
    return [
        (f"An addition to {bundle}: {measure}", median[name, what] / median["empty", what], 2)
        for name, bundle in [("many", "that bundle"), ("large", "one of 1 GiB")]
        for what, measure in [
            ("time", "time"),
            ("sent", "bytes that the client sends"),
            ("moved", "bytes that the node reads and writes"),
        ]
    ]


def main() -> int:
    count = " ".join(word for word in sys.argv[1:] if word != "--quick") or "10000"
    if not count.isdecimal() or not int(count):
        raise SystemExit(__doc__)
    binary = measured_binary()
    with (
        tempfile.TemporaryDirectory() as scratch,
        dev(binary, Path(scratch), HOLDFAST_BENCH_SLOT_MS="20") as env,
    ):
        bench = Bench(binary, Path(scratch), env, env["HOLDFAST_NODE_URL"])
        # In a process of its own, so that its reads and writes are apart from the chain's.
        bench.run("dev", "stop", env["HOLDFAST_PROVIDER"])
        (config,) = bench.folder.glob("dev/node/*.toml")
        address = bench.node_url.removeprefix("http://")
        config.write_text(config.read_text().replace("127.0.0.1:0", address))
        command = [binary, "node", "run", "--dir", str(config.parent)]
        with running(command, env, bench.folder / "node.log") as node:
            bench.node_pid = node.pid
            while bench.run("quote", bench.new_file(), "--days=5")["quotes"][0]["problem"]:
                if node.poll() is not None:
                    raise SystemExit((bench.folder / "node.log").read_text())
                time.sleep(0.2)
            fill = fill_quickly if "--quick" in sys.argv else prices
            rows = fill(bench, int(count)) + growth(bench)
    print("| Figure | Measured | Target |\n| --- | ---: | ---: |")
    for name, value, target in rows:
        print(f"| {name} | {value:.3g} | {target}{' (missed)' * (value > target)} |")
    return int(any(value > target for _, value, target in rows))


if __name__ == "__main__":
    sys.exit(main())
