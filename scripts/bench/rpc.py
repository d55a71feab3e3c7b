"""Calls to a chain's RPC, and a relay that stands before it."""

import base64
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.request import Request, urlopen

from workbench import serving

BASE58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"


def post(url: str, body: bytes) -> bytes:
    with urlopen(Request(url, body, {"Content-Type": "application/json"})) as answer:
        return bytes(answer.read())


def call(url: str, method: str, *params: object) -> Any:
    request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
    answer = json.loads(post(url, json.dumps(request).encode()))
    if "error" in answer:
        raise SystemExit(f"{method}: {answer['error']}")
    return answer["result"]


def read_account(url: str, address: str) -> tuple[Any, bytearray]:
    account = call(url, "getAccountInfo", address, {"encoding": "base64"})["value"]
    return account, bytearray(base64.b64decode(account["data"][0]))


@contextmanager
def relaying(answer_to: Callable[[bytes], bytes]) -> Iterator[str]:
    class Relay(BaseHTTPRequestHandler):
        protocol_version, wbufsize, disable_nagle_algorithm = "HTTP/1.1", 1 << 16, True

        def do_POST(self) -> None:
            answer = answer_to(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response_only(200)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

    class Server(ThreadingHTTPServer):
        request_queue_size = 1024

    with serving(Server(("127.0.0.1", 0), Relay)) as url:
        yield url
