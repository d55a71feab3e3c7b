"""Starts each corpus with valid inputs: the protocol's vectors, and a Bitswap message."""

import json
from pathlib import Path

HERE = Path(__file__).parent


def field(number: int, content: bytes) -> bytes:
    """A protobuf field of under 128 bytes."""
    return bytes([number << 3 | 2, len(content)]) + content


def main() -> None:
    vectors = json.loads((HERE.parent / "tests/data/sync-vectors.json").read_text())
    sections = ["envelopes", "invalid_envelopes", "proofs", "invalid_proofs"]
    cases = [case for name in sections for case in vectors[name]] + [vectors["manifest"]]
    keys = ["envelope", "plaintext", "cbor", "block"]
    for number, text in enumerate(case[key] for case in cases for key in keys if key in case):
        (HERE / f"corpus/envelope/vector-{number}").write_bytes(bytes.fromhex(text))

    cid = bytes.fromhex(vectors["documents"][0]["cid"])
    wants = field(1, field(1, cid) + b"\x10\x01\x28\x01") + field(
        1, field(1, cid[2:]) + b"\x20\x01"
    )
    block = field(1, cid[:4]) + field(2, b"doc-0")
    presence = field(1, cid) + b"\x10\x01"
    message = field(1, wants) + field(3, block) + field(4, presence)
    (HERE / "corpus/bitswap/message").write_bytes(message)


if __name__ == "__main__":
    main()
