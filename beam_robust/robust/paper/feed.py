"""From keys and deltas to the updates that a sketch takes, for using one by itself."""

from __future__ import annotations

from typing import Any

from beam_robust.sketches.deterministic.universe import Universe
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Hashed, Keyring
from beam_robust.updates.magnitudes import COUNT_LIMIT, over_limit, sums


class Feed:
    """Checks and hashes updates. It refuses deltas whose sizes sum past what a counter holds."""

    def __init__(self, secret: bytes | None = None, universe: Universe | None = None) -> None:
        self.keyring = Keyring(secret)
        self.universe = universe
        self.hasher = self.keyring.hasher()
        self._mass = 0

    def updates(self, keys: Any, deltas: Any = None) -> Hashed:
        """No deltas means +1 each."""
        batch = make_batch(keys, deltas, self.keyring)
        if self.universe:
            batch = self.universe.admit(batch)
        mass = self._mass + sums(batch.deltas).mass
        if mass > COUNT_LIMIT:
            raise over_limit(mass)
        self._mass = mass
        return self.hasher(batch.encoded, batch.deltas)

    def keys(self, keys: Any) -> Hashed:
        """Keys to ask a sketch about."""
        return self.hasher(make_batch(keys, None, self.keyring).encoded)
