"""Writes the generated files of ``pipelines/data``, on which the manual's examples run.

Run it with ``python -m pipelines.make_samples``. Addresses come from the ranges for documentation.
"""

from __future__ import annotations

import json
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

START = datetime(2024, 3, 4, 9, tzinfo=UTC)
CLIENTS = [f"{net}.{host}" for host in range(1, 41) for net in ("192.0.2", "198.51.100")]
SCRAPER = "203.0.113.7"


def clients(rng: random.Random, count: int) -> list[str]:
    return rng.choices(CLIENTS, [1 / rank for rank in range(2, len(CLIENTS) + 2)], k=count)


def access_log(rng: random.Random) -> list[str]:
    """Ten minutes of a small shop, with one client that scrapes it."""
    lines = []
    for second, client in enumerate(clients(rng, 600)):
        path, agent = rng.choice(["/", "/cart", "/search", "/login"]), "Mozilla/5.0"
        if rng.random() < 0.2:
            client, path, agent = SCRAPER, f"/item/{second}", "curl/8.4.0"
        time = f"{START + timedelta(seconds=second):%d/%b/%Y:%H:%M:%S %z}"
        size = rng.randrange(200, 9000)
        refusal = 404 if client == SCRAPER else 401 if path == "/login" else 200
        status = 200 if second % 3 else refusal
        lines.append(f'{client} - - [{time}] "GET {path} HTTP/1.1" {status} {size} "-" "{agent}"')
    return lines


def auth_log(rng: random.Random) -> list[str]:
    """What sshd logs while one client guesses passwords."""
    lines = []
    for second, client in enumerate(clients(rng, 60)):
        outcome = rng.choice(["Accepted password for ann", "Failed password for ann"])
        if rng.random() < 0.4:
            client, outcome = SCRAPER, "Failed password for invalid user admin"
        start = f"Mar  4 09:00:{second:02} shop sshd[{4000 + second}]:"
        peer = f"{client} port {rng.randrange(32768, 61000)}"
        lines += [f"{start} {outcome} from {peer} ssh2", f"{start} Connection closed by {peer}"]
    return lines


def flows(rng: random.Random) -> list[str]:
    rows = [
        f"{source},{rng.choice([22, 80, 443, 443])},{round(400 * rng.paretovariate(1.2))}"
        for source in clients(rng, 200)
    ]
    return ["source,port,bytes", *rows]


def changes(rng: random.Random) -> list[str]:
    """Rows of a table of shopping carts, as they are inserted and deleted."""
    lines: list[str] = []
    live: list[str] = []
    for _ in range(120):
        if live and rng.random() < 0.35:
            op, name = "delete", live.pop(rng.randrange(len(live)))
        else:
            op, name = "insert", rng.choices(["tea", "jam", "rye", "figs"], [8, 4, 2, 1])[0]
            live.append(name)
        lines.append(json.dumps({"op": op, "name": name}))
    return lines


def visits(rng: random.Random, count: int) -> list[str]:
    times = sorted(START + timedelta(seconds=rng.randrange(900)) for _ in range(count))
    rows = map("{:%Y-%m-%dT%H:%M:%SZ},{}".format, times, clients(rng, count))
    return ["time,client", *rows]


def write_samples(folder: Path) -> None:
    rng = random.Random(2024)
    files = {
        "access.log": access_log(rng),
        "flows.csv": flows(rng),
        "changes.jsonl": changes(rng),
        "lake/region=eu/visits.csv": visits(rng, 60),
        "lake/region=us/visits.csv": visits(rng, 30),
        "auth.log": auth_log(rng),
    }
    for name, lines in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    write_samples(Path(__file__).with_name("data"))
