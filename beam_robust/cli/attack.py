"""`beam-robust attack`."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beam_robust.evaluation.game import Outcome, Watcher
    from beam_robust.evaluation.suite import Duel

Play = Callable[["Duel", "Watcher | None"], "Outcome"]
_SLOW = "subspace learning"


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "attack",
        help="attack plain sketches and ours, side by side",
        description="Play each attack against the ordinary sketch that it was designed for, then "
        "against our monitor. All of it is simulated in this process, in about a minute.",
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("attacks", nargs="*", metavar="ATTACK", help="such as 'cover set' (default: the main ones)")
    add("--seed", type=int, default=0, metavar="N", help="of attacks and targets (default: 0)")
    add(
        "--picture",
        type=Path,
        default=Path("attack.png"),
        metavar="PATH",
        help="a .png, .svg or .pdf (default: attack.png)",
    )
    add(
        "--reports",
        type=int,
        default=120_000,
        metavar="N",
        help="the length of the attacks in the picture, or 0 for no picture (default: 120000)",
    )


def run(args: argparse.Namespace) -> None:
    from beam_robust.evaluation import peers, showcase
    from beam_robust.robust.planning.options import whole

    whole("--seed", args.seed, 0, 2**31)
    if args.reports:
        whole("--reports", args.reports, 100, 10**7)
        _check_picture(args.picture)
    duels = _chosen(args.attacks)
    steering = showcase.steering_duels(args.reports) if args.reports else []
    traces = [showcase.Trace.of(duel) for duel in steering]
    rows = [("Attack", "Plain sketch", "Its answers", "Ours, same promise")]
    with _arena(2 * len(duels) + len(steering), args.seed) as play:
        for duel in duels:
            plain = play(duel, None)
            ours = play(showcase.rematch(duel, plain.rounds), None)
            rows.append((duel.attack_name, duel.target_name, _verdict(plain), _verdict(ours)))
        for duel, trace in zip(steering, traces, strict=True):
            play(duel, trace)

    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    if traces:
        showcase.draw(traces).savefig(args.picture, dpi=100)
        print(f"\nSign steering for {args.reports:,} reports, drawn in {args.picture}:")
        print(*(f"  {trace.name}: {trace.verdict}" for trace in traces), sep="\n")
    if not peers.installed():
        print("To attack count-min and HyperLogLog too, install datasketches.", file=sys.stderr)


def _chosen(names: list[str]) -> list[Duel]:
    from beam_robust.evaluation.suite import plain_duels

    duels = {duel.attack_name: duel for duel in plain_duels()}
    for name in names:
        if name not in duels:
            raise ValueError(f"no attack {name!r} here; choose from {', '.join(map(repr, duels))}")
    usual = [name for name in duels if "," not in name and name != _SLOW]  # And no variants.
    return [duels[name] for name in names or usual]


def _check_picture(path: Path) -> None:
    """Refuse now what would otherwise fail after a minute."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf") or path.is_dir():
        raise ValueError(f"--picture {path} must name a .png, .svg or .pdf file")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"--picture {path}: the folder {path.parent} is missing or read-only")


def _verdict(outcome: Outcome) -> str:
    if outcome.fault:
        return f"wrong at {outcome.rounds:,}"
    return f"all {outcome.rounds:,} right"


@contextmanager
def _arena(games: int, seed: int) -> Iterator[Play]:
    """Gives a function that plays one duel, under a progress bar if anybody watches."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "{task.description}"
    console, unseen = Console(stderr=True), not sys.stderr.isatty()
    with Progress(*columns, console=console, transient=True, disable=unseen) as bar:
        task = bar.add_task("", total=games)

        def play(duel: Duel, watch: Watcher | None) -> Outcome:
            bar.update(task, description=f"{duel.attack_name} against {duel.target_name}")
            outcome = duel.play(seed, watch)
            bar.advance(task)
            return outcome

        yield play
