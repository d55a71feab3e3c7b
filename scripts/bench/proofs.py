#!/usr/bin/env python3
"""Time one node on deposits that fall due together, and count its RPC calls, for docs/scale.md.

Usage: scripts/bench/proofs.py [DEPOSITS]    10,000 unless named

One deposit is paid for, and its account is then written at further addresses, so all share a
payload. The node learns of them by `node reindex`. Exits 1 if a target is missed.

HOLDFAST_BIN  the binary to measure; a release one is built if unset
"""

import json
import os
import re
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from rpc import BASE58, call, post, read_account, relaying
from workbench import cpu_seconds, dev, measured_binary, running, seconds, succeeding, write_file

SLOT_MS, DAY = 400, 86_400
# Its proof takes three transactions, as that of 1 GB does.
PAYLOAD_MIB = 16
PERIODS_A_SECOND, CALLS_A_PERIOD = 10_000 / (7 * 60), 8


def counted(url: str, calls: list[str], body: bytes) -> bytes:
    method, answer = json.loads(body)["method"], post(url, body)
    error = json.loads(answer).get("error") if len(answer) < 1000 else None
    calls.append(f"{method}, answered {error['code']}" if error else method)
    return answer


def random_address() -> str:
    number, text = int.from_bytes(os.urandom(32)) | 1 << 255, ""
    while number:
        number, digit = divmod(number, 58)
        text = BASE58[digit] + text
    return text


def multiply(url: str, deposit: str, count: int) -> list[str]:
    account, data = read_account(url, deposit)
    fields = {"lamports": account["lamports"], "owner": account["owner"], "data": data.hex()}
    addresses = [random_address() for _ in range(count - 1)]
    for address in addresses:
        call(url, "surfnet_setAccount", address, fields)
    return [deposit, *addresses]


def balances(url: str, addresses: list[str]) -> list[int]:
    pages = (addresses[start : start + 100] for start in range(0, len(addresses), 100))
    reads = (call(url, "getMultipleAccounts", page, {"encoding": "base64"}) for page in pages)
    return [account["lamports"] for read in reads for account in read["value"]]


def wait_for_proofs(log: Path, count: int) -> None:
    proven, last_news = 0, time.monotonic()
    while proven < count:
        time.sleep(0.5)
        if (now := log.read_text().count(" proven deposit=")) > proven:
            proven, last_news = now, time.monotonic()
        elif time.monotonic() - last_news > 120:
            raise SystemExit(f"only {proven} were proven:\n{log.read_text()[-3000:]}")


def measure(binary: str, folder: Path, env: dict[str, str], count: int) -> bool:
    def holdfast(*words: str | Path) -> Any:
        command = [binary, *words, "--json"]
        result = succeeding(command, env)
        return json.loads(result.stdout)

    url = env["HOLDFAST_URL"]
    stored = holdfast("put", write_file(folder / "file", PAYLOAD_MIB), "--days=30", "--yes")
    holdfast("dev", "stop", env["HOLDFAST_PROVIDER"])
    addresses = multiply(url, stored["deposit"], count)
    before = balances(url, addresses)
    operator = holdfast("provider", "show")["operator"]
    call(url, "surfnet_setAccount", operator, {"lamports": 1000 * 10**9})
    (config,) = folder.glob("dev/node/*.toml")
    holdfast("node", "reindex", "--dir", config.parent)

    calls: list[str] = []
    log = folder / "node.log"
    with relaying(partial(counted, url, calls)) as relay:
        text = re.sub(r"(?m)^poll_interval.*", "", config.read_text())
        config.write_text(re.sub(r"(?m)^rpc_url.*", f'rpc_url = "{relay}"', text))
        with running([binary, "node", "run", "--dir", str(config.parent)], env, log) as node:
            # The node reads every deposit once after a reindex.
            while calls.count("getProgramAccounts") == 0:
                time.sleep(0.5)
            time.sleep(10 + count / 200)
            calls.clear()
            cpu = cpu_seconds(node.pid)
            due = int(time.time()) + 5 * DAY + 600
            call(url, "surfnet_timeTravel", {"absoluteTimestamp": due * 1000})
            taken = seconds(lambda: wait_for_proofs(log, count))
            cpu = cpu_seconds(node.pid) - cpu
            # The check for rollbacks is part of a period's cost.
            time.sleep(64 * SLOT_MS / 1000 + 10)
    if any(now >= then for now, then in zip(balances(url, addresses), before, strict=True)):
        raise SystemExit("a deposit has not paid its period")

    rate, each = count / taken, len(calls) / count
    print(f"| For {count:,} deposits | Measured | Target |\n| --- | ---: | ---: |")
    print(f"| Periods proven a second | {rate:.1f} ({taken:.0f} s) | {PERIODS_A_SECOND:.1f} |")
    print(f"| RPC calls for each | {each:.2f} | {CALLS_A_PERIOD} |")
    for method, times in Counter(calls).most_common():
        print(f"| of which {method} | {times / count:.2f} | |")
    print(f"| The node's CPU time for each | {1000 * cpu / count:.0f} ms | |")
    return rate >= PERIODS_A_SECOND and each <= CALLS_A_PERIOD


def main() -> int:
    count = " ".join(sys.argv[1:]) or "10000"
    if not count.isdecimal() or not int(count):
        raise SystemExit(__doc__)
    binary = measured_binary()
    with (
        tempfile.TemporaryDirectory() as scratch,
        dev(binary, Path(scratch), HOLDFAST_BENCH_SLOT_MS=str(SLOT_MS)) as env,
    ):
        return int(not measure(binary, Path(scratch), env, int(count)))


if __name__ == "__main__":
    sys.exit(main())
