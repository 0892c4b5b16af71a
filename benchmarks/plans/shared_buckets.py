"""How often two heavy keys share a bucket in every copy of the bit tests, and so cannot be decoded.

The stream is the worst known: each read of the budget finds a full set of fresh, equal, heavy keys.
Counting shared buckets stands in for playing it, which would take hours for each secret.
"""

from __future__ import annotations

import numpy as np

from beam_robust.kernels import Words, kernel, u64
from beam_robust.robust.planning.planner import plan_heavy_hitters
from beam_robust.sketches.base import bucket_of, draw
from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.updates.keyring import Keyring
from benchmarks.tables import heading, row

SECRETS = 200


def table() -> None:
    columns = "Threshold", "`plan_version`", "Copies", "Buckets", "Secrets with such a pair"
    heading("Heavy keys that share all their buckets", *columns)
    for threshold in 0.01, 0.02:
        plans = {version: plan_heavy_hitters(threshold, plan_version=version) for version in (1, 2)}
        reads, heavy = plans[2].budget, round(1 / threshold) - 1
        keys = np.random.default_rng(0).integers(2**40, 2**62, reads * heavy)
        batch = plans[2].make_batch(keys, None, Keyring(b"unused by short keys"))
        tables = {version: plan.sketches()["bits"] for version, plan in plans.items()}
        failed = dict.fromkeys(plans, 0)
        for secret in range(SECRETS):
            hashes = Keyring(b"secret %d" % secret).hasher()(batch.encoded).hashes
            for version, bits in tables.items():
                assert isinstance(bits, BitTestSketch)
                places = np.zeros(len(keys), np.uint64)
                _all_buckets(hashes, bits.salt, bits.copies, bits.width, places)
                places = np.sort(places.reshape(reads, heavy))
                failed[version] += bool((places[:, 1:] == places[:, :-1]).any())
        for version, bits in tables.items():
            row(threshold, version, *bits.shape[:2], f"{failed[version]} of {SECRETS}")


@kernel
def _all_buckets(hashes: Words, salt: int, copies: int, width: int, places: Words) -> None:
    """Each key's buckets, as the digits of one number."""
    for copy in range(copies):
        for key in range(len(places)):
            bucket = bucket_of(draw(hashes[0, key], hashes[1, key], salt, copy), width)
            places[key] = places[key] * u64(width) + u64(bucket)
