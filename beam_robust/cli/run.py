"""The subcommands that ask a question: their flags, and which way they run."""

from __future__ import annotations

import argparse
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from beam_robust.cli import questions, timing
from beam_robust.cli.inputs import (
    add_input_arguments,
    is_pipe,
    layout_of,
    open_sources,
    print_receipts,
)
from beam_robust.cli.messages import print_note
from beam_robust.cli.outputs import add_output_arguments, check_outputs, exit_code, write_outputs
from beam_robust.files.text import printable

if TYPE_CHECKING:
    from beam_robust.files.reading.sources import Source
    from beam_robust.files.rendering.words import Question
    from beam_robust.robust.planning.plan import Plan

PATIENCE = 3.0  # Seconds that a pipe may stay open before the user hears of --live.
_BEAM = (
    "The command runs in this process. With any Beam pipeline option, written --name=value, it "
    "runs as a Beam pipeline: on FnApiRunner, unless --runner names another."
)


def add_parser(subparsers: Any) -> None:
    for name in questions.SUBCOMMANDS:
        kind, examples = questions.wording(name), questions.selections(name)
        which = f"({' | '.join(examples)}) ".replace("%", "%%") if examples else ""
        parser = subparsers.add_parser(
            name,
            help=kind.purpose,
            usage=f"%(prog)s FILE... --key COL {which}[options]",
            description=kind.purpose[0].upper() + kind.purpose[1:] + ".",
            epilog=_BEAM,
            allow_abbrev=False,  # A Beam option must not pass for the start of one of ours.
        )
        parser.set_defaults(run=run, beam_options=[])
        questions.add_question_arguments(parser, name)
        add_input_arguments(parser)
        timing.add_time_arguments(parser)
        add_output_arguments(parser)

        sketch = parser.add_argument_group("sketch (used only when the keys are too many to count)")
        questions.add_sketch_arguments(sketch, name)
        add = sketch.add_mutually_exclusive_group().add_argument
        add("--secret-file", metavar="PATH", help="for repeatable runs (default: a fresh secret)")
        add("--secret-env", metavar="NAME", help="the same, from an environment variable")
        add("--secret", type=_refuse_secret, help=argparse.SUPPRESS)


def _refuse_secret(_: str) -> None:
    raise argparse.ArgumentTypeError(
        "anyone can read a command line in the process list; use --secret-file or --secret-env"
    )


def run(args: argparse.Namespace) -> int:
    timing.check_times(args)
    options = questions.plan_options(args)
    if not (args.delta or args.op or options.keys() & {"deletions", "universe"}):
        options["deletions"] = "none"
    layout = layout_of(args)
    if args.beam_options:
        from beam_robust.cli import pipeline

        beam_options, unknown = pipeline.pipeline_options(args.beam_options)
        if unknown:
            args.parser.error(f"unrecognized arguments: {printable(' '.join(unknown))}")
        if args.live:
            args.parser.error("--live runs in this process; leave the Beam options out")

    from beam_robust.cli import engines, local

    schedule = timing.make_schedule(args)
    with questions.options_as_flags():
        plan = schedule.plan(questions.COMMANDS[args.question]._make_plan, options)
    if plan.changes and (schedule.size is None or schedule.size % schedule.period):
        args.parser.error(
            "a change is a window minus the one that ended when it began; give a --window, such "
            "as 1h, that is a whole number of any --slide"
        )
    if args.live:
        from beam_robust.cli.live import run_live

        return run_live(args, plan, schedule, _question(args, plan))
    with _whole_input(args.files) as sources:
        check_outputs(args, [source.path for source in sources])
        if args.beam_options:
            results, receipts = pipeline.run_pipeline(args, sources, layout, options, beam_options)
            results = engines.within_input(results, schedule.lag(plan))
        else:
            results, receipts = local.run_locally(args, sources, layout, plan, schedule)
    print_receipts(receipts)
    write_outputs(args, results, _question(args, plan, sources))
    return exit_code(results)


@contextmanager
def _whole_input(files: list[str]) -> Iterator[list[Source]]:
    """Pipes are read to their end first, which one from ``tail -f`` never reaches."""
    note = "waiting for the input to end; --live reports while it is open"
    timer = threading.Timer(PATIENCE, print_note, [note])
    with ExitStack() as stack:
        stack.callback(timer.cancel)
        if any(map(is_pipe, files)):
            timer.start()
        sources = stack.enter_context(open_sources(files))
        timer.cancel()
        yield sources


def _question(
    args: argparse.Namespace, plan: Plan, sources: list[Source] | None = None
) -> Question:
    from beam_robust.files.rendering.words import Question

    place = "standard input" if args.files == ["-"] else os.path.basename(args.files[0].rstrip("/"))
    if sources and len(sources) > 1 and not (len(args.files) == 1 and os.path.isdir(args.files[0])):
        place = f"{len(sources):,} files"
    kind, p, top = questions.wording(args.question), getattr(args, "p", 1), plan.top
    is_total = plan.query.lists_keys and p == 1
    words = {**vars(args), "norm": "total" if is_total else f"L{p:g} norm"}
    title = (kind.top_title if top else kind.title).format(**words)
    counting = *_counting(args), kind.counting.format(**words)
    return Question(
        printable(f"{title} in {place}{f', for each {args.by}' if args.by else ''}"),
        kind.value.format(**words),
        getattr(args, "threshold", None),
        top,
        total=kind.total or ("Net total" if args.delta or args.op else "Rows"),
        at_least=plan.at_least,
        counting=tuple(map(printable, filter(None, counting))),
        budget=plan.budget if plan.needs_budget else 0,
        matched=plan.deletions == "matched",
        networks=plan.networks is not None,
        step=(args.every or args.slide or args.window) if args.live else None,
    )


def _counting(args: argparse.Namespace) -> Iterator[str]:
    if args.item:
        return  # Items are counted, whatever their amounts.
    if args.delta:
        scaled = f", times {args.scale:,}" if args.scale != 1 else ""
        deleted = " A deletion takes its amount away." if args.op else ""
        yield f"A key's count is the sum of its {args.delta} column{scaled}.{deleted}"
    elif args.op:
        yield "A key's count is its insertions minus its deletions."
