"""The sketches of one plan, which take every update together."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TypeVar

from beam_robust.sketches.base import Sketch
from beam_robust.storage import State, require
from beam_robust.threads import run_all
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Hasher

_CHUNK = 1 << 18  # Keys hashed at a time. Each chunk costs one pass over the tables.

SketchT = TypeVar("SketchT", bound=Sketch)


class Tables:
    """Sketches by name. Each can be merged, and so can they all together."""

    def __init__(self, sketches: Mapping[str, Sketch]) -> None:
        self._sketches = dict(sketches)

    def __contains__(self, name: str) -> bool:
        return name in self._sketches

    def get(self, name: str, kind: type[SketchT]) -> SketchT:
        sketch = self._sketches[name]
        if not isinstance(sketch, kind):
            raise TypeError(f"the table {name!r} is a {sketch.kind}, not a {kind.__name__}")
        return sketch

    def update(self, updates: Batch, hasher: Hasher, in_parallel: bool = False) -> None:
        """A second thread pays only for many keys, and not on a worker whose cores are busy."""
        for start in range(0, len(updates) if self._sketches else 0, _CHUNK):
            part = updates.take(slice(start, start + _CHUNK))
            hashed = hasher(part.encoded, part.deltas)
            if in_parallel:
                run_all([partial(s.take, part, hashed, hasher) for s in self._sketches.values()])
            else:
                for sketch in self._sketches.values():
                    sketch.take(part, hashed, hasher)

    def merge(self, other: Tables) -> None:
        for name, sketch in self._sketches.items():
            sketch.merge(other._sketches[name])

    @property
    def nbytes(self) -> int:
        return sum(sketch.nbytes for sketch in self._sketches.values())

    def state(self) -> State:
        return {name: sketch.state() for name, sketch in self._sketches.items()}

    def load(self, state: State, hasher: Hasher | None = None) -> None:
        """Fill these empty tables. With a `hasher`, they must have been made under it."""
        for name, sketch in self._sketches.items():
            sketch.load(state[name])
            ours = hasher is None or sketch.seed_check in (b"", hasher.check)
            require(ours, "a table has another's seed")
