"""How often the bit tests cannot name a heavy key, on input that ignores the reports."""

from __future__ import annotations

import argparse
import math

import numpy as np

from beam_robust.kernels import Ints, Words, kernel
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.planner import plan_heavy_hitters
from beam_robust.sketches.base import bucket_of, draw
from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.updates.keyring import Keyring
from benchmarks.tables import heading, row

TAILS = 1, 2, 4, 16  # Light keys for each bucket.
HEAVY_SHARE = 0.1  # Of the moment. The light keys have the rest.


@kernel
def _places(hashes: Words, salt: int, copies: int, width: int, places: Ints) -> None:
    """One number for each key, which stands for its buckets in all copies."""
    for key in range(len(places)):
        places[key] = 0
        for copy in range(copies):
            bucket = bucket_of(draw(hashes[0, key], hashes[1, key], salt, copy), width)
            places[key] = places[key] * width + np.int64(bucket)


def secrets_with_a_shared_pair(plan: Plan, threshold: float, secrets: int) -> int:
    """Each read of the budget meets as many fresh keys as can be heavy at once."""
    bits, shape = plan.sketches()["bits"], (plan.budget, round(1 / threshold) - 1)
    assert isinstance(bits, BitTestSketch)
    keys = np.random.default_rng(0).integers(2**62, size=math.prod(shape))
    encoded, places = plan.make_batch(keys, None, Keyring(b"keys")).encoded, np.empty_like(keys)
    shared = 0
    for secret in range(secrets):
        hashes = Keyring(b"secret %d" % secret).hasher()(encoded).hashes
        _places(hashes, bits.salt, bits.copies, bits.width, places)
        shared += not np.diff(np.sort(places.reshape(shape))).all()
    return shared


def drowned(plan: Plan, load: int, trials: int) -> float:
    """The share of barely heavy keys, of 15 random bytes, that one copy fails to name."""
    query, random = plan.query, np.random.default_rng(load)
    assert isinstance(query, HittersQuery)
    p, light, norm = query.drift_p, load * query.bit_width, 10**7
    heavy, size = math.ceil(HEAVY_SHARE / query.threshold**p), query.threshold * norm
    sizes = np.repeat([size, norm * ((1 - HEAVY_SHARE) / light) ** (1 / p)], [heavy, light])
    keyring, rounds, lost = Keyring(b"keys"), math.ceil(trials / heavy), 0
    keys = [random.bytes(15) for _ in sizes]
    batch = plan.make_batch(keys, sizes.astype(int) * random.choice([-1, 1], len(keys)), keyring)
    for secret in range(rounds):
        bits = BitTestSketch(1, query.bit_width, plan.words)
        hasher = Keyring(b"secret %d" % secret).hasher()
        bits.update(hasher(batch.encoded, batch.deltas))
        named = set(map(bytes, bits.candidates(query.cap * size, hasher)))
        lost += sum(bytes(key) not in named for key in batch.encoded[:heavy])
    return lost / (rounds * heavy)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--secrets", type=int, default=200)
    parser.add_argument("--trials", type=int, default=2000, help="heavy keys for each tail")
    args = parser.parse_args()
    heading("Two heavy keys share all buckets", "Threshold", "Secrets")
    for threshold in 0.01, 0.02:
        shared = secrets_with_a_shared_pair(plan_heavy_hitters(threshold), threshold, args.secrets)
        row(threshold, f"{shared} of {args.secrets}")
    loads = (f"{load} to a bucket" for load in TAILS)
    heading("Light keys drown a heavy one in one copy", "Plan", *loads, "Worst, in all copies")
    for p, threshold in (1, 0.01), (1.5, 0.05), (2, 0.05):
        plan = plan_heavy_hitters(threshold, p)
        rates = [drowned(plan, load, args.trials) for load in TAILS]
        worst = max(rates) ** plan.sketches()["bits"].shape[0]
        row(f"L{p} at {threshold}", *(f"{rate:.1%}" for rate in rates), f"{worst:.0e}")


if __name__ == "__main__":
    main()
