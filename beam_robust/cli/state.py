"""`--state`: the counts of a live run in a file, from which the next run goes on."""

from __future__ import annotations

import argparse
import math
import os
import shlex
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from beam_robust.cli.engines import Engines
from beam_robust.cli.local import named_secret
from beam_robust.cli.messages import print_note
from beam_robust.cli.outputs import state_paths
from beam_robust.cli.questions import plan_options
from beam_robust.files.rendering.results import Result
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.timeline.schedule import TickSchedule
from beam_robust.storage import State, StoredStateError, pack, unpack, well_formed
from beam_robust.updates.keyring import SECRET_BYTES, Keyring

STORE_EVERY = 3.0  # Seconds.
REST = 4.0  # A store is followed by a pause this many times as long, so that rows keep flowing.
_KIND = "live counts"
# Beside the options of the question, these say what a count means.
_COUNTING = (
    *("key", "item", "delta", "op", "time", "by", "where", "pattern", "scale", "text_keys"),
    *("window", "slide", "every", "lateness"),
)
_MAY_CHANGE = ("top", "at_least")


class StateFile:
    """The engines of a run, and the reports that may not be shown before those are stored.

    A report from a sketch shows a little of its secret hashes. If a restart then went back to
    earlier counts, it would forget the reads spent, and an attacker would not. So such a report
    waits for the store that covers it.

    Attributes:
        resumed: Whether the file had counts.
        stored_at: When this run last stored them, in seconds since 1970.
    """

    def __init__(self, args: argparse.Namespace, plan: Plan, schedule: TickSchedule) -> None:
        self._name = args.state
        self._path, self._draft, _ = state_paths(args.state)
        self._flags = _flags(args, plan)
        self.resumed = has_counts(args.state)
        self.stored_at: float | None = None
        self._held: list[Result] = []
        self._changed = self._shows_hashes = self._failing = False
        self._due = self._rested = -math.inf
        named = named_secret(args)
        self._drawn = None if named else os.urandom(SECRET_BYTES)
        with self._naming_errors(), well_formed():
            stored = self._read(named) if self.resumed else None
            keyring = Keyring(named or self._drawn)
            self.engines = Engines(plan, keyring, schedule, keyed=args.by is not None)
            if stored is not None:
                self.engines.restore(stored)
        if not self.resumed and self._path.exists():
            print_note(f"--state {self._name} is empty, so counting starts from zero")

    def hold(self, results: list[Result], changed: bool = False) -> None:
        """Take new reports. `changed` says that rows have come too."""
        self._held += results
        self._changed |= changed or bool(results)
        if self.engines.plan.hides_hashes:
            self._shows_hashes |= any(each.report.guarantee != "exact" for each in results)

    def release(self, anyway: bool = False) -> list[Result]:
        """The reports that may now be shown, in order."""
        if self._shows_hashes and not anyway:
            return []
        results, self._held = self._held, []
        return results

    def store_if_due(self) -> None:
        """A failure is told once and tried again, unless reports are waiting for it."""
        if time.monotonic() < (self._rested if self._shows_hashes else self._due):
            return
        try:
            self.store()
        except OSError as error:
            if self._shows_hashes:
                raise
            if not self._failing:
                print_note(f"{error}; counting goes on")
            self._failing = True

    def store(self) -> None:
        if not self._changed:
            return
        began = time.monotonic()
        tree = {"flags": self._flags, "drawn": self._drawn, "timeline": self.engines.state()}
        try:
            _replace(self._path, self._draft, pack(_KIND, tree))
        except OSError as error:
            raise OSError(f"--state {self._name} cannot be stored: {error.strerror}") from error
        finally:
            ended = time.monotonic()
            self._rested = ended + REST * (ended - began)
            self._due = max(self._rested, began + STORE_EVERY)
        if self._failing:
            print_note(f"--state {self._name} is being stored again")
        self._changed = self._shows_hashes = self._failing = False
        self.stored_at = time.time()

    def _read(self, named: bytes | None) -> State:
        tree = unpack(_KIND, self._path.read_bytes())
        then, now = tree["flags"], self._flags
        if differing := [name for name in then | now if then.get(name) != now.get(name)]:
            differing = ["question"] if "question" in differing else differing
            before, after = _typed(then, differing), _typed(now, differing)
            raise StoredStateError(f"it was counted with {before}, but this run has {after}")
        if (tree["drawn"] is None) == (named is None):
            how = "without" if named else "with"
            raise StoredStateError(f"it was counted {how} --secret-file or --secret-env")
        self._drawn = tree["drawn"]
        return dict(tree["timeline"])

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except StoredStateError as error:
            advice = "to start from zero, name another file or remove this one"
            raise ValueError(f"--state {self._name}: {error}; {advice}") from error


@contextmanager
def open_state(args: argparse.Namespace, plan: Plan, schedule: TickSchedule) -> Iterator[StateFile]:
    """One process at a time. The lock is on a file of its own, since each store is a new file."""
    import fcntl  # Only Unix has it.

    with open(state_paths(args.state)[2], "ab", opener=_private) as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(
                f"--state {args.state} is in use by another process; stop it, or name another file"
            ) from None
        yield StateFile(args, plan, schedule)


def has_counts(name: str) -> bool:
    return os.path.isfile(name) and os.path.getsize(name) > 0


def _replace(path: Path, draft: Path, data: bytes) -> None:
    """Whenever the process or the machine stops, `path` has its old bytes or all the new ones."""
    draft.unlink(missing_ok=True)  # A killed run may have left one.
    try:
        with open(draft, "xb", opener=_private) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _flags(args: argparse.Namespace, plan: Plan) -> dict[str, Any]:
    flags = {"question": args.question, "deletions": plan.deletions, **plan_options(args)}
    flags |= {name: value for name in _COUNTING if (value := getattr(args, name))}
    flags |= {"where": sorted(args.where)} if args.where else {}
    return {name: value for name, value in flags.items() if name not in _MAY_CHANGE}


def _typed(flags: dict[str, Any], names: list[str]) -> str:
    """These flags as they are written on a command line."""
    words = []
    for name in names:
        flag = "--distinct" if name == "item" else "--" + name.replace("_", "-")
        value = flags.get(name)
        if name == "question":
            words.append(str(value))
        elif value is None or value is True:
            words.append(flag if value else f"no {flag}")
        elif name == "where":
            words += [f"{flag} {shlex.quote(each)}" for each in value]
        else:
            words.append(f"{flag} {shlex.quote(str(value).removesuffix('.0'))}")
    return " ".join(words)
