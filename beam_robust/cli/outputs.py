"""Where results go, and in which form. A file appears whole or not at all."""

from __future__ import annotations

import argparse
import mmap
import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from beam_robust.cli import units

if TYPE_CHECKING:
    from beam_robust.files.rendering.results import Result, Writer
    from beam_robust.files.rendering.words import Question

EXHAUSTED = 3
_FORMATS = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl"}


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "--format",
        choices=["table", "jsonl", "csv"],
        help="default: what the name of --output suggests, or table",
    )
    add("--output", metavar="PATH", help="write to this file instead of standard output")
    add("--html", metavar="PATH", help="also write a page with charts")
    add("--state", metavar="FILE", help="with --live: keep the counts here, and go on from them")
    add(
        "--metrics",
        type=units.address,
        metavar="[HOST:]PORT",
        help="with --live: serve the latest reports to Prometheus (default host: 127.0.0.1)",
    )


def check_outputs(args: argparse.Namespace, inputs: list[str]) -> None:
    """Refuse now what would otherwise fail after a long run, or destroy an input."""
    taken = {_identity(path): "an input" for path in inputs}
    if "-" in args.files:
        taken[_identity("/dev/stdin")] = "an input"  # The shell may have opened a file for it.
    if args.secret_file:
        taken[_identity(args.secret_file)] = "the secret"
    files = [("--output", args.output), ("--html", args.html)]
    files = [(flag, path) for flag, path in files if path not in (None, "-")]
    files = [(flag, path) for flag, path in files if not _is_stream(path)]
    if args.state is not None:
        if args.state in ("", "-") or _is_stream(args.state):
            raise ValueError(f"--state {args.state!r} is not a file; name one")
        if _identity(args.state) in map(_identity, ("/dev/stdout", "/dev/stderr")):
            raise ValueError(f"--state {args.state} also takes what is printed; name another file")
        files += [("--state", str(path)) for path in (args.state, *state_paths(args.state)[1:])]
    for flag, path in files:
        target, folder = _identity(path), os.path.dirname(os.path.realpath(path))
        if "://" in path:
            raise ValueError(f"{flag} {path} is not a local file; write one, then copy it")
        if target in taken:
            raise ValueError(f"{flag} {path} would overwrite {taken[target]}; choose another name")
        if os.path.isdir(path):
            raise ValueError(f"{flag} {path} is a folder; name a file in it")
        if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
            raise ValueError(f"{flag} {path}: the folder {folder} is missing or read-only")
        taken[target] = flag


def state_paths(name: str) -> tuple[Path, Path, Path]:
    """The file of `--state`, its draft and its lock."""
    path = os.path.realpath(name)
    return Path(path), Path(f"{path}.draft"), Path(f"{path}.lock")


def exit_code(results: Iterable[Result]) -> int:
    """`EXHAUSTED` if some report promises nothing, so that a script can alert."""
    return EXHAUSTED if any(result.report.guarantee == "exhausted" for result in results) else 0


def write_outputs(args: argparse.Namespace, results: Sequence[Result], question: Question) -> None:
    # The page comes first, so that a reader who closes the pipe early still gets it.
    save_page(args, results, question)
    with whole_file(args.output or "-") as out:
        writer = make_writer(args, question, out)
        writer.write(results)
        writer.close()


def save_page(args: argparse.Namespace, results: Sequence[Result], question: Question) -> None:
    if args.html:
        from beam_robust.files.rendering.page import write_page

        with whole_file(args.html) as page:
            write_page(results, question, page)


def output_format(args: argparse.Namespace) -> str:
    return str(args.format or _FORMATS.get(Path(args.output or "").suffix.lower(), "table"))


def make_writer(
    args: argparse.Namespace, question: Question, out: TextIO, header: bool = True
) -> Writer:
    from beam_robust.files.rendering.json_lines import JsonLines
    from beam_robust.files.rendering.spreadsheet import Spreadsheet
    from beam_robust.files.rendering.table import Table

    match output_format(args):
        case "jsonl":
            return JsonLines(out)
        case "csv":
            return Spreadsheet(question, out, header)
    return Table(question, out)


@contextmanager
def growing_file(path: str, append: bool = False) -> Iterator[TextIO]:
    """A file that others may read while it is written. ``-`` is standard output."""
    if path == "-":
        yield sys.stdout
    else:
        with open(path, "a" if append or _is_stream(path) else "w", encoding="utf-8") as file:
            yield file


def keep_whole_lines(path: str) -> bool:
    """Cut off the half line that a killed run may have left. Returns whether any line remains."""
    if path == "-" or _is_stream(path) or not (os.path.exists(path) and os.path.getsize(path)):
        return False
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = data.rfind(b"\n") + 1
    os.truncate(path, end)
    return end > 0


@contextmanager
def whole_file(path: str) -> Iterator[TextIO]:
    """A file that replaces `path` only once it is complete. ``-`` is standard output."""
    if path == "-" or _is_stream(path):
        with growing_file(path) as stream:
            yield stream
    else:
        target = Path(path).resolve()
        draft = target.with_name(f".beam-robust-{uuid.uuid4().hex}")
        with ExitStack() as cleanup:
            cleanup.callback(draft.unlink, missing_ok=True)
            with draft.open("x", encoding="utf-8") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
            draft.replace(target)


def _identity(path: str) -> object:
    """The same for all names of one file, hard links too."""
    if not os.path.exists(path):
        return os.path.realpath(path)
    status = os.stat(path)
    return status.st_dev, status.st_ino


def _is_stream(path: str) -> bool:
    """Whether `path` is a device or a pipe, which must be written to and not replaced."""
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return special or path.startswith(("/dev/std", "/dev/fd/"))
