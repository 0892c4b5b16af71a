"""What it costs `update` that threads may share a monitor."""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import beam_robust as br
from benchmarks.speed.timing import Contender, Trial, check, race
from benchmarks.tables import heading, row

UPDATES = 200_000
KEYS = 1000
ROUNDS = 5


def table() -> None:
    texts = [f"10.0.{n % KEYS // 256}.{n % KEYS % 256}" for n in range(UPDATES)]
    pairs = [(text, 443) for text in texts]
    contenders: dict[str, Contender] = {
        "Text keys, one thread": partial(_update, texts, 1),
        "Text keys, four threads": partial(_update, texts, 4),
        "Tuple keys, one thread": partial(_update, pairs, 1),
        "Tuple keys, four threads": partial(_update, pairs, 4),
        "Taking a free lock, alone": _lock,
    }
    heading("Threads", "`update(key)`", "CPU time, ns")
    for name, timing in race(contenders, ROUNDS).items():
        row(name, f"{timing.cpu_seconds / UPDATES * 1e9:,.0f}")


def _update(keys: list[Any], threads: int, trial: Trial) -> None:
    monitor = br.RobustHeavyHitters(0.01)

    def work(share: list[Any]) -> None:
        for key in share:
            monitor.update(key)

    shares = [keys[start::threads] for start in range(threads)]
    with trial.clock(), ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, shares))
    check(monitor.report().total != len(keys) and "an update was lost")


def _lock(trial: Trial) -> None:
    lock = threading.RLock()
    with trial.clock():
        for _ in range(UPDATES):
            with lock:
                pass
