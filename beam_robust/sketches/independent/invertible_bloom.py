"""The invertible Bloom table with independent parts, and a decoder plain enough to analyse.

The cells are those of `InvertibleBloomTable`. Peeling goes in rounds: each round takes out all the
keys that are alone in some cell.

Goodrich and Mitzenmacher, "Invertible Bloom lookup tables", 2011.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints, Octets, Words, kernel
from beam_robust.sketches import field
from beam_robust.sketches.base import bucket_of
from beam_robust.sketches.independent.draws import independent_draws
from beam_robust.sketches.invertible_bloom import InvertibleBloomTable
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Hashed, Hasher
from beam_robust.updates.siphash import hash_words, read_word

_BUCKET_SALT, _CHECKSUM_SALT = 10, 11  # Apart from the salts that plans give to other sketches.
_LIMB_BYTES = 7  # Of an encoded key, in one field element.


@dataclass(eq=False)
class IndependentBloomTable(InvertibleBloomTable):
    kind = "KeyedBloomTable"

    def _update(self, updates: Hashed) -> None:
        self._add_keys(self.counters, updates)

    def recover(self, hasher: Hasher) -> Batch | None:
        self._check_seed(hasher.check)
        if self._too_full():
            return None
        cells = self.counters.copy()
        rounds: list[Batch] = []
        while sum(map(len, rounds)) < len(cells):  # Only a false checksum could go on for longer.
            encoded, counts = _lone_keys(cells, self.words, hasher.seed)
            encoded, once = np.unique(encoded, axis=0, return_index=True)
            rounds.append(Batch(encoded, counts[once]))
            if not len(encoded):
                break
            self._add_keys(cells, hasher(encoded, -counts[once]))
        if cells.any():
            return None
        encoded = np.concatenate([found.encoded for found in rounds])
        return Batch(encoded, np.concatenate([found.deltas for found in rounds]))

    def _add_keys(self, cells: Ints, updates: Hashed) -> None:
        encoded = np.ascontiguousarray(updates.encoded).view(np.uint8)
        _scatter(cells, self.parts, encoded, updates.hashes, updates.deltas)


@kernel
def _scatter(cells: Ints, parts: int, encoded: Octets, hashes: Words, deltas: Ints) -> None:
    width, entry = (len(cells) - 1) // parts, np.empty(cells.shape[1], np.int64)
    for key in range(len(deltas)):
        first, second, count = hashes[0, key], hashes[1, key], field.from_count(deltas[key])
        checksum = field.from_bits(independent_draws(first, second, _CHECKSUM_SALT, 0)[0])
        entry[0], entry[1] = count, field.times(count, checksum)
        for limb, start in enumerate(range(0, encoded.shape[1], _LIMB_BYTES)):
            bits = read_word(encoded[key], start, min(_LIMB_BYTES, encoded.shape[1] - start))
            entry[2 + limb] = field.times(count, np.int64(bits))
        for part in range(parts + 1):
            bucket = bucket_of(independent_draws(first, second, _BUCKET_SALT, part)[0], width)
            cell = part * width + (np.int64(bucket) if part < parts else 0)
            for column in range(len(entry)):
                cells[cell, column] = field.plus(cells[cell, column], entry[column])


@kernel
def _lone_keys(cells: Ints, words: int, seed: Words) -> tuple[Words, Ints]:
    """The encoded key and count in each cell whose checksum is that of a single key."""
    encoded, counts = np.empty((len(cells), words), np.uint64), np.empty(len(cells), np.int64)
    octets, found = encoded.view(np.uint8), 0
    for cell in cells[:-1]:
        if not cell[0]:
            continue
        inverse = field.inverse(cell[0])
        for limb, start in enumerate(range(0, 8 * words, _LIMB_BYTES)):
            bits = field.times(cell[2 + limb], inverse)
            for offset in range(min(_LIMB_BYTES, 8 * words - start)):
                octets[found, start + offset] = (bits >> 8 * offset) & 255
        first, second = hash_words(seed, encoded[found])
        checksum = field.from_bits(independent_draws(first, second, _CHECKSUM_SALT, 0)[0])
        if field.times(cell[0], checksum) == cell[1]:
            counts[found] = field.to_count(cell[0])
            found += 1
    return encoded[:found].copy(), counts[:found].copy()
