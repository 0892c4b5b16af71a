"""A table of keys whose counts follow their updates, with further columns beside them."""

from __future__ import annotations

from typing import Any

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.storage import State, checked, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts


class KeyTable:
    """Each key has a count and further integer columns, such as its error, which start at zero."""

    def __init__(self, keys: Batch, *columns: str) -> None:
        self.counts = Counts.of(keys)
        self._columns = {name: np.zeros(len(keys), np.int64) for name in columns}

    @staticmethod
    def bytes_for(words: int, size: int, columns: int) -> int:
        return Counts.bytes_for(words, size) + 8 * columns * size

    def __len__(self) -> int:
        return self.counts.size

    def __getitem__(self, column: str) -> Ints:
        return self._columns[column]

    def add(self, updates: Batch, **start: int) -> None:
        """Add to the counts. A key that is new gets a row, with these values in its columns."""
        self.counts.add(updates)
        for name, column in self._columns.items():
            if len(column) < len(self):
                more = np.full(len(self) - len(column), start.get(name, 0))
                self._columns[name] = np.concatenate((column, more))

    def rows_for(self, keys: Batch, **start: int) -> Ints:
        """The rows of these keys. Those that are new get one, with a count of zero."""
        self.add(keys.with_deltas(np.zeros(len(keys), np.int64)), **start)
        return self.counts.locate(keys.encoded)

    def set_counts(self, rows: Ints, counts: Ints) -> None:
        changed = self.counts.rows().take(rows).without_originals()
        self.counts.add(changed.with_deltas(counts - changed.deltas))

    def keep(self, rows: Any) -> None:
        self.counts = Counts.of(self.counts.rows().take(rows))
        self._columns = {name: column[rows] for name, column in self._columns.items()}

    @property
    def nbytes(self) -> int:
        return self.counts.nbytes + sum(column.nbytes for column in self._columns.values())

    def state(self) -> State:
        return {"keys": self.counts.rows().state(), **self._columns}

    def load(self, state: State) -> None:
        keys = Batch.restore(state["keys"], self.counts.words)
        self.counts = Counts.of(keys)
        require(len(self) == len(keys), "a table lists a key twice")
        self._columns = {name: checked(state[name], np.int64, len(keys)) for name in self._columns}
