"""The `beam-robust` command: finds the subcommand, runs it, and turns failures into exit codes.

A subcommand is a module with ``add_parser(subparsers)``, which ends in
``parser.set_defaults(run=run)``. ``run(args)`` prints its results and may return an exit code. It
raises ValueError, OverflowError or OSError for a user's mistake. Heavy imports stay inside ``run``,
so that ``--help`` is instant.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from types import ModuleType

from beam_robust import __version__
from beam_robust.cli import attack, compile, flips, plan, run
from beam_robust.cli.messages import say, silence
from beam_robust.cli.signals import TERMINATIONS, terminate
from beam_robust.files.text import printable

COMMANDS: list[ModuleType] = [run, plan, compile, attack, flips]

FAILED = 1
# A shell reports a death by signal as 128 plus the signal's number.
INTERRUPTED = 128 + 2
PIPE_CLOSED = 128 + 13


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    if argv is None:
        _calm_the_collector()
        for number in TERMINATIONS:
            if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
                signal.signal(number, terminate)
    if sys.stderr is None:  # It was closed. The report is still wanted.
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    if sys.stdout is None:
        say("error: standard output is closed")
        return FAILED
    debugging = bool(os.environ.get("BEAM_ROBUST_DEBUG"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A locale may lack a key's letters.
    try:
        args = _parse(argv)
        if argv is None and getattr(args, "beam_options", None) == []:
            _keep_arrow_small()
        with nullcontext() if debugging else _without_logs():
            code = args.run(args)
        sys.stdout.flush()
    except SystemExit as stop:  # How argparse ends, with 2 for wrong usage.
        return int(stop.code or 0)
    except BrokenPipeError:
        silence(sys.stdout)
        return PIPE_CLOSED
    except KeyboardInterrupt:
        return INTERRUPTED
    except (ValueError, OverflowError, OSError, MemoryError) as error:
        if debugging:
            raise
        say(f"error: {_describe(error)}")
        return FAILED
    return code or 0


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="beam-robust",
        description="Streaming summaries that stay right when the input reacts to them.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        command.add_parser(subparsers)
    args, unknown = parser.parse_known_args(argv)
    if "beam_options" in args:
        args.beam_options = unknown
    elif unknown:
        parser.error(f"unrecognized arguments: {printable(' '.join(unknown))}")
    return args


def _calm_the_collector() -> None:
    """Scanning the modules of Beam and Numba for garbage takes a quarter of a short run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _keep_arrow_small() -> None:
    """Arrow's allocator holds on to freed memory, and Arrow imports pandas wherever it finds it."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    sys.meta_path.insert(0, _NoPandas())


class _NoPandas:
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("this command runs without pandas", name=name)


@contextmanager
def _without_logs() -> Iterator[None]:
    """Beam logs warnings from its import on, and a traceback for every failure."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)


def _describe(error: Exception) -> str:
    message = "out of memory" if isinstance(error, MemoryError) else str(error)
    if isinstance(error, OSError) and error.filename and error.strerror:
        message = f"{error.filename}: {error.strerror}"
    return "\n".join(printable(line) for line in message.split("\n"))
