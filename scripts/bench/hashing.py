#!/usr/bin/env python3
"""Time Holdfast's hashing beside its peers, and print the table of docs/benchmarks/hashing.md.

Needs Linux, openssl, GNU time, Node with npm, cargo, 3 GB of free disk (8 GB and a million inodes
for the `tree-memory` row) and enough memory to cache the files. Exits 1 if a target is missed.

HOLDFAST_BIN      the binary to measure; a release one is built if unset
HOLDFAST_DEV_BIN  the binary that runs `holdfast dev` for the `quote` row, if the first one cannot
"""

from __future__ import annotations

import argparse
import base64
import os
import random
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

REPO = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", REPO / "target")).resolve()
MIB = 1 << 20
GIB = 1 << 30

# A peer that takes longer than this many seconds is run only once.
SLOW = 8.0

Command = Sequence[str | Path]


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    output: str


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    peer: str
    result: str
    target: str
    met: bool


def faster(work: str, ours: Run, name: str, peer: Run, times: float) -> Row:
    ratio = peer.seconds / ours.seconds
    unit = " S" if name == "openssl" else "×"
    peer_text = f"{name} {peer.seconds:.2f} s"
    target = f"{times:g}{unit}"
    return Row(
        work, f"{ours.seconds:.2f} s", peer_text, f"{ratio:.1f}{unit}", target, ratio > times
    )


def scales(work: str, small: Run, large: Run) -> Row:
    ratio = large.seconds / small.seconds
    tenth = f"a tenth of it {small.seconds:.2f} s"
    return Row(work, f"{large.seconds:.2f} s", tenth, f"{ratio:.1f}×", "at most 12×", ratio <= 12)


def fits(work: str, run: Run, megabytes: int) -> Row:
    used = f"{run.megabytes:.0f} MB"
    return Row(work, used, "", used, f"at most {megabytes} MB", run.megabytes <= megabytes)


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def expect_same(what: str, ours: str, theirs: str) -> None:
    if ours != theirs:
        sys.exit(f"{what}: Holdfast gives {ours}, but the peer gives {theirs}")


class Bench:
    """The programs and inputs, each made when a row first needs it."""

    def __init__(self, scratch: Path, folders: Path | None, repeats: int) -> None:
        self.scratch = scratch
        self.folders = folders
        self.repeats = repeats
        self.car = scratch / "out.car"

    @cached_property
    def holdfast(self) -> str | Path:
        if "HOLDFAST_BIN" in os.environ:
            return os.environ["HOLDFAST_BIN"]
        build = ["cargo", "build", "--release", "-p", "holdfast-cli"]
        subprocess.run(build, cwd=REPO, check=True)
        return TARGET / "release/holdfast"

    @cached_property
    def peers(self) -> Path:
        peers = TARGET / "hashing-peers"
        shutil.copytree(Path(__file__).with_name("hashing-peers"), peers, dirs_exist_ok=True)
        npm = ["npm", "install", "--silent", "--no-audit", "--no-fund", "--ignore-scripts"]
        cargo = ["cargo", "build", "--quiet", "--release", "--target-dir", "target"]
        for command in (npm, cargo):
            subprocess.run(command, cwd=peers, stdout=sys.stderr, check=True)
        return peers

    def aleph(self, path: Path) -> Command:
        return [self.peers / "target/release/aleph-peer", path]

    def ipfs_car_pack(self, *arguments: str | Path) -> Command:
        return [self.peers / "node_modules/.bin/ipfs-car", "pack", *arguments, "-o", self.car]

    @cached_property
    def file(self) -> Path:
        """1 GiB of random bytes."""
        path, rng = self.scratch / "file", random.Random(1)
        with path.open("wb") as file:
            file.writelines(rng.randbytes(MIB) for _ in range(GIB // MIB))
            # Writing back in the background would take CPU time from the first runs.
            os.fsync(file.fileno())
        return path

    @property
    def openssl(self) -> Command:
        return ["openssl", "dgst", "-sha256", self.file]

    def sparse_file(self, size: int) -> Path:
        """A file that takes little disk, though no two of its chunks are alike."""
        path = self.scratch / f"sparse-{size}"
        with path.open("wb") as file:
            file.truncate(size)
            for offset in range(0, size, MIB):
                os.pwrite(file.fileno(), offset.to_bytes(8, "big"), offset)
        return path

    def folder(self, name: str, files: int, size: int) -> Path:
        """Different files of one size, a thousand to a subfolder. Whole subfolders are reused."""
        root = (self.folders or self.scratch) / name
        for number in range(files // 1000):
            folder, rng = root / f"{number:04}", random.Random(f"{name}/{number}")
            paths = [folder / f"{number:04}{index:03}.bin" for index in range(1000)]
            if not paths[-1].exists():
                folder.mkdir(parents=True, exist_ok=True)
                for path in paths:
                    path.write_bytes(rng.randbytes(size))
        os.sync()
        return root

    def make_room_for_car(self) -> None:
        """Removes the last output, and leaves a gigabyte of memory just used and freed.

        A virtual machine may hand idle pages back to its host. Getting them again for the page
        cache can take longer than all the work that is being measured, for either program.
        """
        self.car.unlink(missing_ok=True)
        zeros = bytes(MIB)
        with self.car.open("wb") as file:
            file.writelines(zeros for _ in range(GIB // MIB))
        self.car.unlink()

    def run(self, command: Command, env: dict[str, str] | None) -> Run:
        if self.car in command:
            self.make_room_for_car()
        # Measured from here, a child's peak would include this process's own.
        report = self.scratch / "memory"
        timed = ["time", "--format=%M", f"--output={report}", *command]
        started = time.perf_counter()
        done = subprocess.run(
            timed, check=False, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
        seconds = time.perf_counter() - started
        text = shlex.join(map(str, command))
        if done.returncode != 0:
            sys.exit(f"{text} failed:\n{done.stderr}")
        run = Run(seconds, int(report.read_text()) * 1024 / 1e6, done.stdout.strip())
        note(f"{run.seconds:7.3f} s {run.megabytes:5.0f} MB  {text}")
        return run

    def race(self, *commands: Command, env: dict[str, str] | None = None) -> list[Run]:
        """Each command's best time and worst memory. They take turns, to meet the same noise."""
        runs = [[self.run(command, env)] for command in commands]
        for _ in range(self.repeats - 1):
            for command, own in zip(commands, runs):
                if command[0] == self.holdfast or own[0].seconds < SLOW:
                    own.append(self.run(command, env))
        return [
            Run(min(r.seconds for r in own), max(r.megabytes for r in own), own[0].output)
            for own in runs
        ]

    @contextmanager
    def chain(self) -> Iterator[dict[str, str]]:
        """Runs `holdfast dev`, and gives the environment that points at it."""
        folder, log = self.scratch / "dev", self.scratch / "dev.log"
        binary = os.environ.get("HOLDFAST_DEV_BIN", self.holdfast)
        with log.open("wb") as output:
            dev = subprocess.Popen([binary, "dev", "--dir", folder], stdout=output, stderr=output)
        try:
            deadline = time.monotonic() + 120
            while not (folder / "env").exists():
                if dev.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"holdfast dev did not start:\n{log.read_text()}")
                time.sleep(0.2)
            words = shlex.split((folder / "env").read_text(), comments=True)
            yield os.environ | dict(word.split("=", 1) for word in words if "=" in word)
        finally:
            dev.terminate()
            dev.wait()


def root(bench: Bench) -> Iterator[Row]:
    ours, openssl, aleph = bench.race(
        [bench.holdfast, "hash", bench.file], bench.openssl, bench.aleph(bench.file)
    )
    yield faster("Root CID of 1 GiB", ours, "openssl", openssl, 2)
    yield faster("Root CID of 1 GiB", ours, "aleph-cid", aleph, 1)


def small_files(bench: Bench) -> Iterator[Row]:
    folder = bench.folder("small", 20_000, 4096)
    ours, aleph, ipfs_car = bench.race(
        [bench.holdfast, "hash", folder], bench.aleph(folder), bench.ipfs_car_pack(folder)
    )
    storacha = bench.run([bench.holdfast, "hash", "--profile", "storacha", folder], None)
    expect_same("the folder's CID", storacha.output, ipfs_car.output)
    yield faster("Root CID of 20,000 files of 4 KiB", ours, "aleph-cid", aleph, 1)
    yield faster("Root CID of 20,000 files of 4 KiB", ours, "ipfs-car", ipfs_car, 30)


def piece(bench: Bench) -> Iterator[Row]:
    ours, openssl, wasm = bench.race(
        [bench.holdfast, "hash", "--piece-v2", bench.file],
        bench.openssl,
        ["node", bench.peers / "piece.mjs", bench.file],
    )
    base32 = base64.b32encode(bytes.fromhex(wasm.output[1:])).decode().rstrip("=").lower()
    expect_same("the piece CID", ours.output, f"b{base32}")
    yield faster("Piece CID of 1 GiB", ours, "openssl", openssl, 0.8)
    yield faster("Piece CID of 1 GiB", ours, "wasm hasher", wasm, 20)


def quote(bench: Bench) -> Iterator[Row]:
    command = [bench.holdfast, "quote", bench.file, "--days", "30"]
    with bench.chain() as env:
        ours, openssl = bench.race(command, bench.openssl, env=env)
    yield faster("`quote` of 1 GiB", ours, "openssl", openssl, 0.6)


def pack(bench: Bench) -> Iterator[Row]:
    ours, ipfs_car = bench.race(
        [bench.holdfast, "pack", bench.file, "-o", bench.car],
        bench.ipfs_car_pack(bench.file, "--no-wrap"),
    )
    expect_same("the file's CID", ours.output, ipfs_car.output)
    yield faster("`pack` of 1 GiB", ours, "ipfs-car", ipfs_car, 4)


def file_memory(bench: Bench) -> Iterator[Row]:
    files = [bench.sparse_file(GIB), bench.sparse_file(10 * GIB)]
    for file in files:
        # Fills the page cache.
        subprocess.run(["cat", file], stdout=subprocess.DEVNULL, check=True)
    for name, flags in (("Root CID", []), ("Piece CID", ["--piece"])):
        small, large = bench.race(*([bench.holdfast, "hash", *flags, file] for file in files))
        yield fits(f"{name} of 10 GiB, memory", large, 64)
        yield scales(f"{name} of 10 GiB, time", small, large)
    for file in files:
        file.unlink()


def tree_memory(bench: Bench) -> Iterator[Row]:
    folders = [bench.folder("tenth", 100_000, 32), bench.folder("million", 1_000_000, 32)]
    small, large = bench.race(*([bench.holdfast, "hash", folder] for folder in folders))
    yield fits("Root CID of 1,000,000 files, memory", large, 300)
    yield scales("Root CID of 1,000,000 files, time", small, large)


ROWS: dict[str, Callable[[Bench], Iterator[Row]]] = {
    row.__name__.replace("_", "-"): row
    for row in (root, small_files, piece, quote, pack, file_memory, tree_memory)
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)} (default: all)")
    parser.add_argument("--repeats", type=int, default=5, help="runs of each quick command")
    parser.add_argument(
        "--folders", type=Path, help="keep the folders of many files here, for reuse"
    )
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    if missing := [tool for tool in ("openssl", "time", "npm", "cargo") if not shutil.which(tool)]:
        parser.error(f"install {', '.join(missing)} first")

    met = True
    print("| Work | Holdfast | Beside | Result | Target | Met |")
    print("| --- | ---: | ---: | ---: | ---: | --- |")
    with tempfile.TemporaryDirectory(prefix="holdfast-bench-") as scratch:
        bench = Bench(Path(scratch).resolve(), args.folders, args.repeats)
        for name in dict.fromkeys(args.rows or ROWS):
            for row in ROWS[name](bench):
                cells = (
                    row.work,
                    row.ours,
                    row.peer,
                    row.result,
                    row.target,
                    "yes" if row.met else "no",
                )
                print(f"| {' | '.join(cells)} |", flush=True)
                met &= row.met
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
