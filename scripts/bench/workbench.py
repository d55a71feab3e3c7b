"""The binary, a chain, input files and a stopwatch, for the benchmarks that pay for storage."""

import os
import re
import socket
import socketserver
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

MIB = 1 << 20


def measured_binary() -> str:
    """The one that HOLDFAST_BIN names, or else a release build."""
    if binary := os.environ.get("HOLDFAST_BIN"):
        return binary
    project = Path(__file__).resolve().parents[2]
    subprocess.run(["cargo", "build", "--release", "-p", "holdfast-cli"], cwd=project, check=True)
    return str(project / os.environ.get("CARGO_TARGET_DIR", "target") / "release/holdfast")


@contextmanager
def dev(binary: str, scratch: Path, *options: str, **chain_env: str) -> Iterator[dict[str, str]]:
    """Runs `holdfast dev`, and gives the environment of its wallet."""
    env, file = {"HOME": str(scratch)}, scratch / "dev/env"
    command = [binary, "dev", "--dir", str(file.parent), *options]
    with running(command, env | chain_env, scratch / "log") as chain:
        while not file.exists():
            if chain.poll() is not None:
                raise SystemExit((scratch / "log").read_text())
            time.sleep(0.1)
        yield env | dict(re.findall(r"export (\w+)='?([^'\n]*)", file.read_text()))


@contextmanager
def running(command: list[str], env: dict[str, str], log: Path) -> Iterator[subprocess.Popen[str]]:
    with (
        log.open("w") as errors,
        subprocess.Popen(
            command, env=env, stdout=subprocess.PIPE, stderr=errors, text=True
        ) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()


def succeeding(
    command: Sequence[str | Path], env: dict[str, str], cwd: Path | None = None
) -> subprocess.CompletedProcess[str]:
    """Runs a command to its end. If it fails, so does the benchmark, with the command's errors."""
    result = subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True, check=False)
    if result.returncode:
        raise SystemExit(result.stderr)
    return result


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def write_file(path: Path, mebibytes: int) -> Path:
    """A file whose chunks all differ, on disk and in the page cache."""
    filler = os.urandom(MIB - 16)
    with path.open("wb") as file:
        for _ in range(mebibytes):
            file.write(os.urandom(16) + filler)
        os.fsync(file.fileno())
    return path


def warm_memory(folder: Path) -> None:
    """A virtual machine can take seconds to get idle memory back from its host. Without this,
    whoever first fills the page cache would pay for that."""
    write_file(folder / "warm", 1536).unlink()
    os.sync()


@contextmanager
def serving(server: socketserver.TCPServer) -> Iterator[str]:
    """Runs a server that is bound to loopback, and gives its URL."""
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


@contextmanager
def counting_proxy(sent: list[int]) -> Iterator[str]:
    """An HTTP proxy to loopback, which adds to `sent` the size of all that its clients send."""

    def carry_back(server: socket.socket, client: socket.socket) -> None:
        with suppress(OSError):
            while data := server.recv(MIB):
                client.sendall(data)
            client.shutdown(socket.SHUT_WR)

    class Connection(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            if not (data := self.request.recv(MIB)):
                return
            port = urlsplit(data.split(b" ")[1]).port or 80
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as server:
                threading.Thread(
                    target=carry_back, args=(server, self.request), daemon=True
                ).start()
                while data:
                    sent.append(len(data))
                    server.sendall(data)
                    data = self.request.recv(MIB)

    with serving(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Connection)) as url:
        yield url
