"""The command and the transforms, beside exact answers from Beam and DuckDB."""

from __future__ import annotations

import json
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.transforms.window import FixedWindows, TimestampedValue

import beam_robust as br
from benchmarks import workloads
from benchmarks.speed.exact_beam import top_ten
from benchmarks.speed.timing import Contender, Trial, check, race
from benchmarks.tables import heading, row
from benchmarks.workloads import Truth

COMMAND = sys.executable, "-m", "beam_robust.cli", "heavy-hitters"
EXACT = sys.executable, "-m", "benchmarks.speed.exact_beam"
DUCKDB = sys.executable, "-m", "benchmarks.speed.exact_duckdb"
# Beam's workers listen on every interface, so these runs get a network of their own.
ISOLATED = Path(__file__).parents[2] / "tests" / "engines" / "isolated"
TWO_PROCESSES = "--direct_num_workers=2", "--direct_running_mode=multi_processing"
IN_BEAM = "--runner=FnApiRunner"
THRESHOLD = 0.002
WINDOWS = 4
_outputs: list[Any] = []


def command(path: Path, truth: Truth, flags: list[str], trial: Trial) -> None:
    words = [*COMMAND, path, "--key=key", f"--threshold={THRESHOLD}", "--format=jsonl", *flags]
    fields = json.loads(
        trial.command(*([ISOLATED, *words] if TWO_PROCESSES[0] in flags else words))
    )
    check(fields["guarantee"] == "exhausted" and "nothing was promised")
    check(truth.fault(_report(fields), 1, threshold=THRESHOLD))


def _report(fields: dict[str, Any]) -> br.Report:
    fields["hitters"] = [br.Hitter(**hitter) for hitter in fields["hitters"]]
    return br.Report(**{name: fields[name] for name in br.Report.__slots__ if name in fields})


def top_ten_by(words: list[object], truth: Truth, trial: Trial) -> None:
    """An exact peer, which prints its ten largest keys with their counts."""
    found = dict(json.loads(trial.command(*words)))
    largest = truth.at_least(np.partition(truth.counts, -10)[-10])
    check(len(found) != 10 or not found.items() <= largest.items())


def table(title: str, contenders: dict[str, Contender], rounds: int) -> None:
    columns = "Seconds", "CPU seconds", "CPU over the first's", "Peak memory, MB"
    heading(title, "Contender", *columns)
    timings = race(contenders, rounds)
    first = next(iter(timings.values()))
    for name, timing in timings.items():
        cpu = f"{timing.cpu_seconds:.2f}", f"{timing.cpu_seconds / first.cpu_seconds:.2f}"
        row(name, timing.show(digits=2), *cpu, timing.megabytes())


def real_file(data: Path, rounds: int) -> None:
    path, truth = data / "sotu_ngrams.parquet", workloads.real(data, "sotu_ngrams").truth()
    contenders: dict[str, Contender] = {
        "`beam-robust`": partial(command, path, truth, []),
        "`beam-robust --delta`": partial(command, path, truth, ["--delta=delta"]),
        "`beam-robust --runner=FnApiRunner`": partial(command, path, truth, [IN_BEAM]),
        "Exact Beam": partial(top_ten_by, [*EXACT, path], truth),
        "Exact DuckDB, one thread": partial(top_ten_by, [*DUCKDB, path, 1, "count(*)"], truth),
    }
    table("sotu_ngrams, whole process", contenders, rounds)


def start(rounds: int) -> None:
    def empty(trial: Trial) -> None:
        trial.command(*EXACT)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tiny.csv")
        path.write_text("key\na\nb\na\n")
        ours = partial(command, path, Truth(pa.array(["a", "b"]), np.array([2.0, 1.0])), [])
        ours(Trial())
        table("A warm start", {"An empty Beam pipeline": empty, "`beam-robust`": ours}, rounds)


def compiled() -> None:
    """`beam-robust compile` on an empty cache. No usual job may compile anything after it."""
    with tempfile.TemporaryDirectory() as folder:
        path, cache = Path(folder, "rows.csv"), Path(folder, "cache")
        rows = (
            f"{'client-' * (n % 4)}{n},{n % 7 - 1},{n // 9000},{n % 2}\n" for n in range(99_000)
        )
        path.write_text("key,delta,time,by\n" + "".join(rows))
        ours = "env", f"NUMBA_CACHE_DIR={cache}", *COMMAND[:-1]
        (trial := Trial()).command(*ours, "compile")
        before = set(cache.rglob("*.nbc"))
        check(not before and "nothing was cached")
        questions = ["heavy-hitters", "--top=3"], ["norm", "--p=1.5"], ["norm"], ["distinct"]
        timed = ["--delta=delta", "--time=time", "--every=1s", "--by=by"]
        for question, flags in product(questions, ([], timed, [*timed, IN_BEAM])):
            Trial().command(*ours, *question, path, "--key=key", *flags)
        check(sorted(file.name for file in set(cache.rglob("*.nbc")) - before))
        heading("Filling an empty cache", "Command", "CPU seconds", "Kernels", "Cache, MB")
        megabytes = sum(file.stat().st_size for file in before) / 1e6
        row("`beam-robust compile`", f"{trial.cpu_seconds:.0f}", len(before), f"{megabytes:.1f}")


def growth(rounds: int, rows: int = 100_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, path = Path(folder, "small.parquet"), Path(folder, "large.parquet")
        few, net = workloads.write_churn(small, rows // 10), workloads.write_churn(path, rows)
        ours, signed = partial(command, path, net), "--delta=delta"
        contenders: dict[str, Contender] = {
            "Exact DuckDB, one thread": partial(top_ten_by, [*DUCKDB, path, 1, "sum(delta)"], net),
            "Exact DuckDB, two threads": partial(top_ten_by, [*DUCKDB, path, 2, "sum(delta)"], net),
            "`beam-robust --delta`": partial(ours, [signed]),
            "With `--deletions matched`": partial(ours, [signed, "--deletions=matched"]),
            "In Beam, two processes": partial(ours, [signed, *TWO_PROCESSES]),
            "On a tenth of the updates": partial(command, small, few, [signed]),
        }
        table(f"{rows:,} updates with deletions, on {rows // 5:,} keys", contenders, rounds)

        seen = Truth(net.keys, np.zeros(len(net.counts)))
        for keys, _ in workloads.churn(rows):
            np.add.at(seen.counts, keys, 1.0)
        contenders = {
            "Exact DuckDB, one thread": partial(top_ten_by, [*DUCKDB, path, 1, "count(*)"], seen),
            "Exact DuckDB, two threads": partial(top_ten_by, [*DUCKDB, path, 2, "count(*)"], seen),
            "`beam-robust`": partial(command, path, seen, []),
        }
        table("The same file, counting its rows", contenders, rounds)


def groups(rounds: int, count: int = 200_000) -> None:
    keys = np.random.default_rng(0).integers(0, 100, count).tolist()

    def run(flags: list[str], trial: Trial) -> None:
        words = path, "--key=key", "--by=group", "--threshold=0.01", "--format=jsonl"
        reports = list(map(json.loads, trial.command(*COMMAND, *words, *flags).splitlines()))
        found = {r["stream"]: [(h["key"], h["count"]) for h in r["hitters"]] for r in reports}
        truth = {str(group): [(str(key), 1)] for group, key in enumerate(keys)}
        check(len(reports) != count or found != truth)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "groups.csv")
        path.write_text("group,key\n" + "".join(f"{n},{key}\n" for n, key in enumerate(keys)))
        contenders: dict[str, Contender] = {
            "`beam-robust`": partial(run, []),
            "`beam-robust --runner=FnApiRunner`": partial(run, [IN_BEAM]),
        }
        table(f"{count:,} groups of one row", contenders, rounds)


def tuples(rounds: int, rows: int = 200_000) -> None:
    for keys in 1000, rows:
        contenders: dict[str, Contender] = {
            "`HeavyHitters.Globally`": partial(_windows, True, keys, rows),
            "Exact Beam": partial(_windows, False, keys, rows),
        }
        table(f"{rows:,} tuples on {keys:,} keys in {WINDOWS} fixed windows", contenders, rounds)


def _events(keys: int, rows: int) -> Iterator[tuple[int, tuple[int, int]]]:
    """Times and updates. One update in a thousand is large, and goes to the key 0."""
    for number in range(rows):
        yield number * WINDOWS // rows, (number % keys, 1) if number % 1000 else (0, 500)


def _windows(robust: bool, keys: int, rows: int, trial: Trial) -> None:
    _outputs.clear()
    with trial.clock(), beam.Pipeline(runner=FnApiRunner(), argv=[]) as pipeline:
        updates = (
            pipeline
            | beam.Create([rows])
            | beam.FlatMap(lambda n: (TimestampedValue(u, time) for time, u in _events(keys, n)))
            | beam.WindowInto(FixedWindows(1))
        )
        outputs = updates | br.HeavyHitters.Globally(0.1) if robust else top_ten(updates)
        _ = outputs | beam.Map(_keep)
    counts: Counter[int] = Counter()
    for time, (key, delta) in _events(keys, rows):
        counts[key] += delta * (time == 0)
    check(len(_outputs) != WINDOWS)
    for output in _outputs:
        if robust:
            (hitter,) = output.hitters
            check(hitter.key != 0 or not hitter.low <= counts[0] <= hitter.high)
        else:
            check(output[0] != (0, counts[0]))


def _keep(output: Any) -> None:
    _outputs.append(output)
