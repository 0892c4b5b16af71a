"""Timing contenders in turns."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

# A child's peak memory starts at its parent's, so a small process starts it and reports the peak.
_LAUNCHER = (
    "import resource, subprocess, sys; code = subprocess.call(sys.argv[2:]); "
    "use = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "print(use.ru_maxrss, use.ru_utime + use.ru_stime, file=open(sys.argv[1], 'w')); "
    "sys.exit(code)"
)


@dataclass
class Trial:
    """One run. A contender times its work with `clock`, and then checks its answer."""

    seconds: float = 0.0
    nbytes: int = 0
    cpu_seconds: float = 0.0

    @contextmanager
    def clock(self) -> Iterator[None]:
        start, cpu = time.perf_counter(), time.process_time()
        yield
        self.cpu_seconds = time.process_time() - cpu
        self.seconds = time.perf_counter() - start

    def command(self, *words: object) -> str:
        """Time a whole process, note its peak resident memory, and return its output."""
        with tempfile.TemporaryDirectory() as folder:
            peak = Path(folder, "peak")
            launcher = [sys.executable, "-S", "-c", _LAUNCHER, str(peak), *map(str, words)]
            with self.clock():
                done = subprocess.run(launcher, capture_output=True, text=True, check=False)
            if done.returncode:
                raise RuntimeError(f"{words} failed:\n{done.stderr[-2000:]}")
            kilobytes, cpu = peak.read_text().split()
            self.nbytes, self.cpu_seconds = 1024 * int(kilobytes), float(cpu)
        return done.stdout


@dataclass
class Timing:
    trials: list[Trial] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return statistics.median(trial.seconds for trial in self.trials)

    @property
    def cpu_seconds(self) -> float:
        return statistics.median(trial.cpu_seconds for trial in self.trials)

    @property
    def spread(self) -> float:
        times = [trial.cpu_seconds for trial in self.trials]
        return max(times) / min(times)

    @property
    def nbytes(self) -> int:
        return max(trial.nbytes for trial in self.trials)

    def show(self, scale: float = 1, digits: int = 1) -> str:
        """The median, with the fastest and the slowest run."""
        times = [trial.seconds for trial in self.trials]
        middle, low, high = (
            f"{seconds * scale:,.{digits}f}" for seconds in (self.seconds, min(times), max(times))
        )
        return f"{middle} ({low} to {high})"

    def megabytes(self) -> str:
        return f"{self.nbytes / 1e6:,.1f}" if self.nbytes else ""


Contender = Callable[[Trial], object]


def race(contenders: dict[str, Contender], rounds: int) -> dict[str, Timing]:
    """Contenders take turns, so that a busy spell of the machine hits them alike."""
    timings = {name: Timing() for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            contender(trial := Trial())
            timings[name].trials.append(trial)
    return timings


@contextmanager
def one_core() -> Iterator[None]:
    """Confine this thread, and the threads and processes that it starts."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def check(fault: object) -> None:
    if fault:
        raise AssertionError(f"a timed answer was wrong: {fault}")
