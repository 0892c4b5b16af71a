"""Windows: sliding ones beside plain ones and the package `limits`; folds; and changes."""

from __future__ import annotations

import json
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import limits
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import beam_robust as br
from beam_robust.cli.engines import Engines
from beam_robust.robust.questions.heavy_changes import HeavyChanges
from beam_robust.robust.timeline.schedule import MICROS, TickSchedule
from beam_robust.updates.keyring import Keyring
from benchmarks import workloads
from benchmarks.speed.timing import Contender, Trial, check, race
from benchmarks.tables import heading, row

MINUTE, HOUR, DAY = 60, 3600, 86_400
START = 19_700 * DAY
LIMIT = 600
TOP_TEN = "heavy-hitters", "--top=10"
# The rows, the seconds that they span, the window, and the question.
FILES = [
    (20_000_000, 4 * HOUR, HOUR, TOP_TEN),
    (20_000_000, DAY, HOUR, TOP_TEN),
    (20_000_000, 4 * HOUR, HOUR, ("distinct",)),
    (10_000, DAY, DAY, TOP_TEN),
]


def files(rounds: int) -> None:
    columns = "Rows", "Over", "Question", "Window", "Plain minutes", "Sliding by a minute", "Ratio"
    heading("Sliding windows in the command, CPU seconds", *columns)
    for rows, span, window, question in FILES:
        keys = np.random.default_rng(0).zipf(1.1, rows) % 2**32
        times = START + np.arange(rows) * span // rows
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "rows.parquet")
            pq.write_table(
                pa.table({"key": keys, "time": pa.array(times, pa.timestamp("s"))}), path
            )
            run = partial(_command, path, keys, times, question)
            runs: dict[str, Contender] = {"plain": partial(run, MINUTE), "": partial(run, window)}
            plain, sliding = (timing.cpu_seconds for timing in race(runs, rounds).values())
        shape = f"{rows:,}", f"{span // HOUR}h", question[0], f"{window // HOUR}h"
        row(*shape, f"{plain:.1f}", f"{sliding:.1f}", f"{sliding / plain:.1f}")


def _command(
    path: Path, keys: Any, times: Any, question: tuple[str, ...], window: int, trial: Trial
) -> None:
    flags = "--key=key", "--time=time", f"--window={window}s", "--slide=1m", "--format=jsonl"
    output = trial.command(sys.executable, "-m", "beam_robust.cli", *question, path, *flags)
    reports = list(map(json.loads, output.splitlines()))
    check(len(reports) != (times[-1] - times[0] + window) // MINUTE and "a window is missing")
    for report in reports[:: len(reports) // 5]:
        first, last = times.searchsorted([report["window_start"], report["window_end"]])
        counts = Counter(keys[first:last].tolist())
        value = last - first if report["hitters"] else len(counts)
        check(not report["low"] <= value <= report["high"] and "a value is out of bounds")
        check(
            [
                hit
                for hit in report["hitters"]
                if not hit["low"] <= counts[hit["key"]] <= hit["high"]
            ]
        )


def _recent() -> br.RobustHeavyHitters:
    return br.RobustHeavyHitters(at_least=LIMIT, deletions="none", window=60, slide=5)


def limiter(rounds: int) -> None:
    """Each run takes seconds, so no request leaves its window, and a `Counter` is the truth."""
    numbers = np.random.default_rng(0).zipf(1.2, 200_000) % 2**24
    clients = [f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}" for n in numbers.tolist()]
    counts = Counter(clients).values()
    allowed, most = (sum(min(count, limit) for count in counts) for limit in (LIMIT, 2 * LIMIT))

    def ours(trial: Trial) -> None:
        monitor, passed = _recent(), 0
        with trial.clock():
            for client in clients:
                monitor.update(client)
                passed += monitor.bounds(client)[0] <= LIMIT
        check(not allowed <= passed <= 1.01 * allowed and f"{passed} of {allowed} passed")

    def theirs(strategy: Any, trial: Trial) -> None:
        storage = limits.storage.MemoryStorage()
        hit, limit = strategy(storage).hit, limits.RateLimitItemPerMinute(LIMIT)
        with trial.clock():
            passed = sum(hit(limit, client) for client in clients)
        storage.timer.join()  # Its sweeper must not run in the next contender's time.
        # Its sliding counter only estimates, and lets more through once a minute has turned.
        check(not allowed <= passed <= most and f"{passed} of {allowed} passed")

    contenders: dict[str, Contender] = {
        "`update` and `bounds`": ours,
        "`limits`, moving window": partial(theirs, limits.strategies.MovingWindowRateLimiter),
        "`limits`, sliding window counter": partial(
            theirs, limits.strategies.SlidingWindowCounterRateLimiter
        ),
    }
    ours(Trial())  # Loads the machine code.
    heading("A limit of 600 in the last minute", "Limiter", "CPU microseconds for each request")
    for name, timing in race(contenders, rounds).items():
        row(name, f"{timing.cpu_seconds / len(clients) * 1e6:.1f}")


def memory() -> None:
    heading("A sliding monitor under made-up clients", "Clients", "Seconds", "Most MB so far")
    monitor, most = _recent(), 0
    for second in range(1000):
        numbers = range(10_000 * second, 10_000 * (second + 1))
        monitor.update_many([f"client {n}" for n in numbers], time=START + second)
        monitor.update("abuser", 20, time=START + second)
        most = max(most, monitor.nbytes)
        if second + 1 in (100, 300, 1000):
            report = monitor.report(time=START + second)
            check([hitter.key for hitter in report.hitters or ()] != ["abuser"] and report)
            row(f"{numbers.stop:,}", second + 1, f"{most / 1e6:.1f}")


def folded(folder: Path) -> None:
    """Four monitors with secrets of their own, each with a quarter of a real stream."""
    heading("Four parts folded", "Stream", "Folds checked", "Labels", "CPU ms for each fold")
    for name in "edgar_ips", "orm_busy", "sotu_ngrams":
        keys = workloads.real(folder, name).keys
        times = START + np.arange(len(keys)) * 600 / len(keys)
        make = partial(br.RobustHeavyHitters, 0.001, deletions="none", window=60, slide=5)
        workers, labels, seconds, done = [make() for _ in range(4)], Counter[str](), 0.0, 0
        for stop in np.linspace(0, len(keys), 24, dtype=int)[1:]:
            for number, worker in enumerate(workers):
                rows = np.arange(done + number, stop, 4)
                worker.update_many(keys.take(rows), time=times[rows])
            total, began, done = make(), time.process_time(), stop
            for worker in workers:
                total.fold(worker.to_bytes())
            seconds += time.process_time() - began
            report = total.report(time=times[stop - 1])
            first = times.searchsorted(report.window_start or 0)
            window = workloads.Workload(name, keys[first:stop], np.ones(stop - first))
            check(window.truth().fault(report, 1, threshold=0.001))
            labels[report.guarantee] += 1
        row(f"`{name}`", labels.total(), ", ".join(labels), f"{250 * seconds / labels.total():.0f}")


def changes(folder: Path) -> None:
    """Each real stream in ten windows of equal rows, beside the exact changes."""
    heading("Heavy changes", "Stream", "p", "Labels", "Of the true top ten, listed")
    for name, p in product(("edgar_ips", "orm_busy", "sotu_ngrams"), (1, 2)):
        stream, schedule = workloads.real(folder, name), TickSchedule(MICROS, MICROS)
        window = np.arange(len(stream)) * 10 // len(stream)
        rows = pa.record_batch({"key": stream.keys, "time": pa.array(window, pa.timestamp("s"))})
        labels, listed, threshold = Counter[str](), 0, 0.01 if p == 1 else 0.1
        for options in {}, {"top": 10}:
            plan = schedule.plan(
                HeavyChanges._make_plan, {"threshold": threshold, "p": p} | options
            )
            engines = Engines(plan, Keyring(), schedule, keyed=False)
            engines.add(rows)
            for number, result in enumerate(engines.finish()):
                signs = (window == number).astype(int) - (window == number - 1)
                counts = np.bincount(stream.encoded.indices, signs)
                truth, report = workloads.Truth(stream.encoded.dictionary, counts), result.report
                labels[report.guarantee] += 1
                check(truth.fault(report, p, threshold=0 if options else threshold))
                largest = truth.at_least(np.sort(np.abs(counts))[-10])
                listed += sum(hit.key in largest for hit in report.hitters or () if options)
                check([k for k, n in largest.items() if not _encloses(report.bounds(k), n)])
        row(f"`{name}`", p, ", ".join(f"{n} {label}" for label, n in labels.items()), f"{listed}%")


def _encloses(bounds: tuple[int, int], count: int) -> bool:
    return bounds[0] <= count <= bounds[1]
