"""Planned space against the length of the stream, with fitted exponents beside the paper's.

python -m benchmarks.paper.space [--plot space.png]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from beam_robust.robust.paper import plans, schedule
from beam_robust.robust.paper.listed.algorithm_2 import Algorithm2Query
from benchmarks.tables import heading, row

ERROR = THRESHOLD = 0.5
POWERS = 1, 1.5, 2
LENGTHS = [10**power for power in range(4, 13)]
FITTED_FROM = 10**8  # Below this, blocks of one update and the tables of fixed size dominate.
UNIVERSE, ANY_SIZE = 2**20, 2**62
EXACT_BYTES = 24  # A key and a count. In the worst case every update has a key of its own.


def _algorithm_2(length: int, p: float, deletions: str = "any") -> plans.Plan:
    return plans.plan_algorithm_2_as_listed(length, THRESHOLD, p, UNIVERSE, deletions, ANY_SIZE)


def _robust_hh(length: int, p: float) -> int:
    query = _algorithm_2(length, p).query
    assert isinstance(query, Algorithm2Query)
    return sum(table.wide_nbytes for table in query.hitters.sketches().values())


# Bytes, by length and p.
LISTED: dict[str, Callable[[int, float], int]] = {
    "Algorithm 2, RobustHH": _robust_hh,
    "Algorithm 2, with its norm": lambda m, p: _algorithm_2(m, p).nbytes,
    "Algorithm 4": lambda m, p: (
        plans.plan_algorithm_4_as_listed(m, p, ERROR, UNIVERSE, ANY_SIZE).nbytes
    ),
}
DEFAULT: dict[str, Callable[[int, float], int]] = {
    "Algorithm 2": lambda m, p: (
        plans.plan_algorithm_2(m, THRESHOLD, p, UNIVERSE, max_memory=ANY_SIZE).nbytes
    ),
    "Algorithm 4": lambda m, p: plans.plan_algorithm_4(m, p, ERROR, max_memory=ANY_SIZE).nbytes,
    "Baseline": lambda m, p: plans.plan_dense_sparse(m, p, ERROR, max_memory=ANY_SIZE).nbytes,
}
PAPER: dict[str, Callable[[float], float]] = {
    "Algorithm 2": lambda p: (2 * p - 2) / (4 * p - 3),
    "Algorithm 4": schedule.space_exponent,
    "Baseline": lambda p: p / (2 * p + 1),
}


def exponent(lengths: Sequence[int], sizes: Sequence[int]) -> float:
    """The least-squares slope of the logarithms."""
    return float(np.polyfit(np.log(lengths), np.log(sizes), 1)[0])


def curves(p: float) -> dict[str, list[int]]:
    sizers = {f"{name}, as listed": size for name, size in LISTED.items()} | DEFAULT
    if p == 1:
        sizers["Algorithm 2, matched, as listed"] = lambda m, p: (
            _algorithm_2(m, p, "matched").nbytes
        )
    return {name: [size(length, p) for length in LENGTHS] for name, size in sizers.items()}


def plot(sizes: dict[float, dict[str, list[int]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.8), layout="constrained")
    for p, axes in zip(POWERS, figure.subplots(1, len(POWERS), sharey=True), strict=True):
        for name, curve in sizes[p].items():
            axes.loglog(
                LENGTHS, np.divide(curve, 1e6), "-" if "listed" in name else "--", label=name
            )
        exact = [EXACT_BYTES * length / 1e6 for length in LENGTHS]
        axes.loglog(LENGTHS, exact, ":", color="grey", label="Exact counts of m unnumbered keys")
        axes.axhline(8 * UNIVERSE / 1e6, ls="-.", color="grey", label="A counter for each key")
        axes.set(title=f"p = {p:g}", xlabel="Updates, m", ylim=(0.1, 1e6))
    figure.axes[0].set_ylabel(f"Planned MB at error and threshold {ERROR}")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path)
    args = parser.parse_args()
    sizes, first = {p: curves(p) for p in POWERS}, LENGTHS.index(FITTED_FROM)
    lengths = (f"m = 10^{power}" for power in range(4, 13, 2))
    heading("Planned MB", "Plan", "p", *lengths, "Fitted exponent", "The paper's")
    for p in POWERS:
        for name, curve in sizes[p].items():
            megabytes = (f"{size / 1e6:,.{int(size < 1e7)}f}" for size in curve[::2])
            fitted, paper = exponent(LENGTHS[first:], curve[first:]), PAPER[name.split(",")[0]](p)
            row(name, f"{p:g}", *megabytes, f"{abs(fitted):.3f}", f"{paper:.3f}")
    if args.plot:
        plot(sizes, args.plot)


if __name__ == "__main__":
    main()
