from collections import Counter

import pytest
from apache_beam import coders
from hypothesis import given, settings
from hypothesis import strategies as st

from beam_robust import Fingerprint, Hitter, Report
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.planning.planner import plan_recovery
from beam_robust.transforms.combine import UpdatesCombineFn
from beam_robust.transforms.messages import TickBatch
from beam_robust.transforms.secrets import as_secret
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from tests.transforms.harness import SECRET

PLAN = plan_recovery(10)
UPDATES = st.lists(st.tuples(st.sampled_from([0, "a", "a long key " * 3]), st.integers(-3, 3)))
QUICK = settings(max_examples=30, derandomize=True, deadline=None)
KEYRING = Keyring(SECRET)
COMBINE = UpdatesCombineFn(PLAN, as_secret(SECRET))
COMBINE.setup()


def tick_batch(updates):
    keys, deltas = [key for key, _ in updates], [delta for _, delta in updates]
    return TickBatch(b"scope", 5, make_batch(keys, deltas, KEYRING), KEYRING.check)


def accumulated(updates):
    empty = COMBINE.create_accumulator()
    return COMBINE.add_input(empty, tick_batch(updates)) if updates else empty


def merged(*accumulators):
    return COMBINE.merge_accumulators(iter(accumulators))


def counts(accumulator):
    batch = Accumulator.from_bytes(COMBINE.extract_output(accumulator)[0]).listed(PLAN.words)
    return dict(zip(batch.keys(), batch.deltas.tolist(), strict=True))


@QUICK
@given(UPDATES, UPDATES, UPDATES)
def test_merging_in_any_order_and_grouping_gives_the_true_counts(a, b, c):
    truth = Counter()
    for key, delta in a + b + c:
        truth[key] += delta
    left = merged(merged(accumulated(a), accumulated(b)), accumulated(c))
    right = merged(accumulated(c), merged(accumulated(b), accumulated(a)))
    assert counts(left) == counts(right) == {key: count for key, count in truth.items() if count}


@QUICK
@given(UPDATES)
def test_inserting_then_deleting_is_empty(updates):
    opposite = [(key, -delta) for key, delta in updates]
    assert counts(merged(accumulated(updates), accumulated(opposite))) == {}


def test_a_merge_changes_no_accumulator_but_the_first():
    second, third = accumulated([("a", 1)]), accumulated([("a", 2)])
    assert counts(merged(COMBINE.create_accumulator(), second, third)) == {"a": 3}
    assert (counts(second), counts(third)) == ({"a": 1}, {"a": 2})


def test_output_can_be_extracted_twice():
    accumulator = accumulated([("a", 1)])
    assert COMBINE.extract_output(accumulator) == COMBINE.extract_output(accumulator)


@pytest.mark.parametrize("updates", [[], [("a", 1)]])
def test_an_accumulator_survives_its_coder(updates):
    coder = COMBINE.get_accumulator_coder()
    assert counts(coder.decode(coder.encode(accumulated(updates)))) == dict(updates)


def test_an_encoded_slice_leaves_its_parent_behind():
    whole = tick_batch([(f"a rather long key, number {n}", n) for n in range(1000)])
    coder = coders.registry.get_coder(TickBatch)
    encoded = coder.encode(TickBatch(whole.scope, 5, whole.batch.take(slice(7, 8)), whole.seal))
    assert len(encoded) < 500
    assert coder.decode(encoded).batch.keys() == ["a rather long key, number 7"]


@pytest.mark.parametrize("keys", [None, [1, "1", b"1", 1.5, ("a", 2**70), Fingerprint("00ff")]])
def test_a_report_survives_its_coder(keys):
    hitters = keys and [Hitter(key, 2**59 + 1, -1, 2**60) for key in keys]
    report = Report(None, 0.1, 0, float("inf"), hitters, -3, 9, "exhausted")
    coder = coders.registry.get_coder(Report)
    assert repr(coder.decode(coder.encode(report))) == repr(report)
