"""Which parts a monitor's counts are made of, so that none is folded twice."""

from __future__ import annotations

import os
from collections.abc import Collection

from beam_robust.robust.timeline.schedule import END_OF_TIME
from beam_robust.storage import State, require


class Ledger:
    """Random marks, which travel with the counts through storage, forks and folds.

    Two monitors have a mark in common exactly when they have updates in common. In a window each
    pane has marks of its own, which leave with it. Without a window, all time is one pane.
    """

    def __init__(self, marks: Collection[bytes] = ()) -> None:
        self._marks: dict[int, set[bytes]] = {END_OF_TIME: set(marks)} if marks else {}

    def mark(self, pane: int) -> None:
        """Take note of updates. If the pane has a mark already, they will travel with that one."""
        if pane not in self._marks:
            self._marks[pane] = {os.urandom(16)}

    def refuse_repeat(self, part: Ledger) -> None:
        if any(marks & self._marks.get(pane, set()) for pane, marks in part._marks.items()):
            raise ValueError(
                "this part has updates that are here already: it was folded before, or both are "
                "copies or forks of one monitor. Fold the latest state of each part into a new "
                "monitor, and let each worker make its own"
            )

    def add(self, part: Ledger) -> None:
        for pane, marks in part._marks.items():
            self._marks.setdefault(pane, set()).update(marks)

    def drop(self, before: int) -> None:
        self._marks = {pane: marks for pane, marks in self._marks.items() if pane >= before}

    def state(self) -> State:
        return {str(pane): sorted(marks) for pane, marks in self._marks.items()}

    def load(self, state: State) -> None:
        for pane, marks in state.items():
            require(all(isinstance(mark, bytes) for mark in marks), "a mark is not bytes")
            self._marks[int(pane)] = set(marks)
