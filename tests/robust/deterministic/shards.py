"""Updates summed as Beam sums them: in shards, stored, and merged in some order."""

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.updates.keyring import Keyring

KEYRING = Keyring(b"shards")


def summed(plan, updates, scope=b""):
    accumulator = Accumulator(scope)
    keys, deltas = [key for key, _ in updates], [delta for _, delta in updates]
    accumulator.add(plan.make_batch(keys, deltas, KEYRING), plan, KEYRING)
    return Accumulator.from_bytes(accumulator.to_bytes())


def merged_at_random(plan, shards, rng):
    """One accumulator, by a random tree of merges."""
    accumulators = [summed(plan, shard) for shard in shards]
    while len(accumulators) > 1:
        rng.shuffle(accumulators)
        accumulators[0].merge(accumulators.pop(), plan, KEYRING)
    return accumulators[0]


def split_at_random(updates, rng):
    shards = [[] for _ in range(rng.randint(1, 12))]
    for update in updates:
        rng.choice(shards).append(update)
    return shards


def report_on(plan, *accumulators):
    engine = Engine(plan, KEYRING, accumulators[0].scope)
    for accumulator in accumulators:
        engine.fold(accumulator)
    return engine.report()
