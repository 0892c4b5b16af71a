"""The flags that say when to report, and the schedule that they make."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from beam_robust.cli import units

if TYPE_CHECKING:
    from beam_robust.robust.timeline.schedule import TickSchedule

_LIVE_EVERY = 2.0
_LATENESS = 60.0  # A web server logs a request when it ends, under the time at which it began.


def add_time_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("time (needs --time or --live)").add_argument
    add("--live", action="store_true", help="report while the input is still open")
    add(
        "--every",
        type=units.duration,
        metavar="1m",
        help="report this often (default: once for each window; with --live, 2s)",
    )
    add("--window", type=units.duration, metavar="1h", help="start from zero this often")
    add("--slide", type=units.duration, metavar="5m", help="start an overlapping window this often")
    add(
        "--lateness",
        type=units.duration,
        metavar="1m",
        help="with --live and --time: how long after its end a window takes rows (default: 1m)",
    )


def check_times(args: argparse.Namespace) -> None:
    """Refuse flags that contradict each other, and fill in the defaults of --live."""
    refuse = args.parser.error
    timed = args.time is not None
    if not args.live and (args.state is not None or args.metrics):
        refuse("--state and --metrics go with --live; add it")
    if args.slide and not args.window:
        refuse("--slide needs the length of the windows; add one, such as --window 1h")
    if (args.window or args.every) and not (timed or args.live):
        refuse("--window and --every need times; name their column with --time, or add --live")
    if args.slide and args.slide > args.window:
        refuse("a --slide longer than the --window would leave rows out; swap the two")
    if args.slide:
        from beam_robust.robust.timeline.schedule import MOST_OVERLAP

        if args.window / args.slide > MOST_OVERLAP:
            refuse(
                f"each row would count in more than {MOST_OVERLAP:,} windows; "
                f"use at least --slide {-(-args.window // MOST_OVERLAP):.0f}s"
            )
    if args.lateness and not (args.live and timed and args.window):
        refuse("rows can be late only with --live, --time and --window; leave --lateness out")
    if args.live and timed and args.window:
        args.lateness = args.lateness or _LATENESS
    elif args.live:
        args.every = args.every or _LIVE_EVERY


def make_schedule(args: argparse.Namespace) -> TickSchedule:
    from beam_robust.robust.timeline.schedule import MICROS, TickSchedule

    size, slide, every, lateness = (
        seconds and round(seconds * 1000) * (MICROS // 1000)
        for seconds in (args.window, args.slide, args.every, args.lateness)
    )
    return TickSchedule(size=size, period=slide or size or 0, every=every, lateness=lateness or 0)
