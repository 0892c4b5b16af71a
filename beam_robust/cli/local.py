"""A query on files, in this process."""

from __future__ import annotations

import argparse
import os

from beam_robust.cli.engines import Engines
from beam_robust.cli.progress import progress_bar, record
from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.reader import Receipt, read_batches
from beam_robust.files.reading.sources import Source
from beam_robust.files.rendering.results import Result
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.timeline.schedule import TickSchedule
from beam_robust.updates.keyring import Keyring


def make_engines(args: argparse.Namespace, plan: Plan, schedule: TickSchedule) -> Engines:
    return Engines(plan, Keyring(named_secret(args)), schedule, keyed=args.by is not None)


def run_locally(
    args: argparse.Namespace,
    sources: list[Source],
    layout: Layout,
    plan: Plan,
    schedule: TickSchedule,
) -> tuple[list[Result], list[Receipt]]:
    """The reports in time order, and the receipts for the input. Rows may come in any order."""
    engines, receipts = make_engines(args, plan, schedule), []
    with progress_bar(sum(source.size for source in sources)) as progress_log:

        def receive(receipt: Receipt) -> None:
            receipts.append(receipt)
            if progress_log:
                record(receipt.stored_bytes, receipt.rows, progress_log)

        for rows in read_batches(sources, layout, receive):
            engines.add(rows)
        return engines.finish(), receipts


def named_secret(args: argparse.Namespace) -> bytes | None:
    if args.secret_file is not None:
        with Source(args.secret_file, args.secret_file, 0).open_stored() as file:
            if secret := file.read():
                return secret
        raise ValueError(f"{args.secret_file} is empty; put 32 random bytes in it")
    if args.secret_env is not None:
        if not os.environ.get(args.secret_env):
            raise ValueError(f"the environment variable {args.secret_env!r} is not set; export it")
        return os.fsencode(os.environ[args.secret_env])
    return None
