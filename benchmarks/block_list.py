"""How far a client gets past the limit of `pipelines/block_list.sh`, with real servers.

Run it with ``python -m benchmarks.block_list``. It starts Redis and gunicorn on loopback, and each
client calls from an address of its own in 127.0.0.0/8, which needs Linux.
"""

from __future__ import annotations

import argparse
import os
import random
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple

from redis import Redis

ROOT = Path(__file__).parents[1]
PATIENCE = 120  # Seconds. The first run on a machine compiles.


class Overshoot(NamedTuple):
    requests: int  # Served beyond the limit.
    seconds: float  # From the request that reached the limit to the first refusal.
    rate: float  # Requests a second. A busy machine falls short of what was asked.


@dataclass
class Site:
    port: int
    redis: Redis
    limit: int

    def get(self, client: str) -> int:
        """The status of one request."""
        with closing(HTTPConnection("127.0.0.1", self.port, PATIENCE, (client, 0))) as connection:
            connection.request("GET", "/")
            return connection.getresponse().status

    def abuse(self, client: str, rate: float) -> Overshoot:
        """Send so many requests a second until one is refused."""
        began = reached = time.monotonic()
        served = 0
        while self.get(client) == 200:
            served += 1
            if served == self.limit:
                reached = time.monotonic()
            if time.monotonic() > began + PATIENCE:
                raise TimeoutError(f"{client} is not blocked after {served:,} requests")
            time.sleep(max(began + served / rate - time.monotonic(), 0))
        now = time.monotonic()
        return Overshoot(served - self.limit, now - reached, served / (now - began))


@contextmanager
def running_site(folder: Path, limit: int) -> Iterator[Site]:
    """The recipe, once it has blocked a first client, 127.0.0.2, and so has compiled its code."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        redis_port = free.getsockname()[1]
    with ExitStack() as stack:

        def start(command: list[Any], **options: Any) -> subprocess.Popen[bytes]:
            process = stack.enter_context(subprocess.Popen(list(map(str, command)), **options))
            stack.callback(process.terminate)
            return process

        flags = ["--bind", "127.0.0.1", "--port", redis_port, "--save", "", "--dir", folder]
        said = start(["redis-server", *flags], stdout=subprocess.PIPE).stdout
        if not any(b"Ready to accept connections" in line for line in said or ()):
            raise OSError("redis-server did not start")
        url = f"redis://127.0.0.1:{redis_port}"
        with socket.create_server(("127.0.0.1", 0)) as web:
            path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
            env = {"REDIS_URL": url, "BIND": f"fd://{web.fileno()}", "LIMIT": str(limit)}
            recipe = [ROOT / "pipelines/block_list.sh", folder]
            start(recipe, cwd=ROOT, env=os.environ | env | {"PATH": path}, pass_fds=[web.fileno()])
            site = Site(web.getsockname()[1], stack.enter_context(Redis.from_url(url)), limit)
        for _ in range(limit):
            site.get("127.0.0.2")
        site.abuse("127.0.0.2", rate=10)
        yield site


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=int, default=600)
    parser.add_argument("--rates", type=float, nargs="+", default=[50, 500], help="a second")
    parser.add_argument("--clients", type=int, default=10, help="for each rate, one after another")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, running_site(Path(folder), args.limit) as site:
        for number, rate in enumerate(args.rates, 1):
            runs = []
            for client in range(1, args.clients + 1):
                time.sleep(random.random())  # Or each would begin just after a tick.
                runs.append(site.abuse(f"127.0.{number}.{client}", rate))
            requests, seconds, rates = zip(*runs, strict=True)
            print(
                f"{statistics.median(rates):.0f} a second, of {rate:g} asked for: "
                f"a median of {statistics.median(requests):g} requests over, "
                f"from {min(requests)} to {max(requests)}; blocked after a median of "
                f"{statistics.median(seconds):.2f} s, and at most {max(seconds):.2f} s"
            )
            if max(seconds) > 2:
                raise SystemExit("a block took longer than two ticks of one second")


if __name__ == "__main__":
    main()
