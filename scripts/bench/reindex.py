#!/usr/bin/env python3
"""Time `node reindex` on a provider with very many deposits, for docs/scale.md.

Usage: scripts/bench/reindex.py [DEPOSITS]    1,000,000 unless named

The embedded chain cannot hold so many. One deposit is paid for, and a relay before the chain shows
its account at further addresses, so all share a payload. Needs GNU time.

HOLDFAST_BIN  the binary to measure; a release one is built if unset
"""

import base64
import json
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

from rpc import BASE58, call, post, read_account, relaying
from workbench import dev, measured_binary, succeeding, write_file

CID_HASH_OFFSET, OPEN_DEPOSITS_OFFSET = 74, 41
MADE_UP = "5MadeUp"


class Crowd:
    """Answers for the made-up deposits. Number `n` is on page `n % 256`."""

    def __init__(self, url: str, deposit: str, count: int) -> None:
        self.url, self.count = url, count
        self.accounts: list[Any] = []
        self.search_bytes: list[int] = []
        account, data = read_account(url, deposit)
        for page in range(256):
            data[CID_HASH_OFFSET] = page
            self.accounts.append(account | {"data": [base64.b64encode(data).decode(), "base64"]})

    def answer(self, body: bytes) -> bytes:
        request, reply = json.loads(body), json.loads(post(self.url, body))
        if "result" in reply and request["method"] == "getMultipleAccounts":
            for place, address in enumerate(request["params"][0]):
                if address.startswith(MADE_UP):
                    number = int(address.removeprefix(MADE_UP).replace("o", "0"))
                    reply["result"]["value"][place] = self.accounts[number % 256]
        if "result" in reply and request["method"] == "getProgramAccounts":
            reply["result"]["value"] = self.search(request["params"][1]["filters"])
            self.search_bytes.append(len(json.dumps(reply)))
        return json.dumps(reply).encode()

    def search(self, filters: list[Any]) -> list[Any]:
        numbers = range(self.count)
        for field in (each["memcmp"] for each in filters[1:]):
            if field["offset"] != CID_HASH_OFFSET:
                return []
            digits = enumerate(reversed(field["bytes"]))
            numbers = numbers[sum(BASE58.index(digit) * 58**at for at, digit in digits) :: 256]
        return [
            {"pubkey": f"{MADE_UP}{n:037}".replace("0", "o"), "account": self.accounts[n % 256]}
            for n in numbers
        ]


def measure(binary: str, folder: Path, env: dict[str, str], count: int) -> None:
    url, provider = env["HOLDFAST_URL"], env["HOLDFAST_PROVIDER"]
    file = write_file(folder / "file", 1)
    stored = succeeding([binary, "put", file, "--days=30", "--yes", "--json"], env)
    succeeding([binary, "dev", "stop", provider], env)
    _, data = read_account(url, provider)
    data[OPEN_DEPOSITS_OFFSET : OPEN_DEPOSITS_OFFSET + 8] = count.to_bytes(8, "little")
    call(url, "surfnet_setAccount", provider, {"data": data.hex()})
    (config,) = folder.glob("dev/node/*.toml")
    for database in config.parent.glob("index.db*"):
        database.unlink()

    crowd = Crowd(url, json.loads(stored.stdout)["deposit"], count)
    with relaying(crowd.answer) as relay:
        config.write_text(re.sub(r"(?m)^rpc_url.*", f'rpc_url = "{relay}"', config.read_text()))
        timed = ["time", "-f%e %M", f"-o{folder}/time", binary]
        result = succeeding([*timed, "node", "reindex", "--dir", config.parent, "--json"], env)
    if (held := json.loads(result.stdout)["deposits"]) != count:
        raise SystemExit(f"only {held} deposits are held")
    taken, kibibytes = map(float, (folder / "time").read_text().split())
    print(f"| `node reindex` of {count:,} deposits | Measured |\n| --- | ---: |")
    print(f"| Time | {taken:.0f} s |\n| Peak memory | {kibibytes * 1.024e-3:.0f} MB |")
    print(f"| Searches | {len(crowd.search_bytes)} |")
    print(f"| The largest answer | {max(crowd.search_bytes) / 1e6:.1f} MB |")


def main() -> None:
    count = " ".join(sys.argv[1:]) or "1000000"
    if not count.isdecimal() or not int(count):
        raise SystemExit(__doc__)
    binary = measured_binary()
    with tempfile.TemporaryDirectory() as scratch, dev(binary, Path(scratch)) as env:
        measure(binary, Path(scratch), env, int(count))


if __name__ == "__main__":
    main()
