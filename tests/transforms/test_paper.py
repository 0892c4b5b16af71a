"""The paper's algorithms, as listed, through the CombineFn and the stateful DoFn."""

from collections import Counter

import pyarrow as pa
import pytest

from beam_robust.transforms.paper import Algorithm2AsListed, Algorithm4AsListed
from tests.transforms.harness import SECRET, Watermark, run, run_stream, timed
from tests.truth import assert_hitter_promises, assert_norm_promises

OPTIONS = {"universe": 2000, "every": 10, "secret": SECRET}
CROWD = [(key, (-1) ** key) for key in range(10, 300)]
TICKS = [[(7, 3)], [*CROWD, (7, 400)], [(7, -403), (8, -500)]]
QUERIES = {
    "2": (Algorithm2AsListed, (2000, 0.5, 1.5), assert_hitter_promises),
    "4": (Algorithm4AsListed, (2000, 1.5, 0.5), assert_norm_promises),
}


def table(updates):
    keys, deltas = zip(*updates, strict=True)
    return pa.table({"key": keys, "delta": deltas})


@pytest.mark.parametrize("name", QUERIES)
def test_bounded_and_unbounded_input_give_the_same_true_reports(name):
    query, arguments, check = QUERIES[name]
    events = [(10 * tick, table(updates)) for tick, updates in enumerate(TICKS)]
    bounded = run(timed(events), query.Globally(*arguments, **OPTIONS)).reports
    stream = [*events[:2], Watermark(20), events[2], Watermark(40)]
    assert run_stream(stream, query.Globally(*arguments, **OPTIONS)).reports == bounded
    assert [report.guarantee for report in bounded] == ["exact", "calibrated", "calibrated"]
    truth = Counter()
    for report, updates in zip(bounded, TICKS, strict=True):
        truth.update(dict(updates))
        check(report, truth, 1.5, 0.5)


def test_a_key_outside_the_universe_is_set_aside():
    transform = Algorithm2AsListed.PerKey(9, 0.5, universe=10, deletions="matched")
    result = run([("a", (3, 2)), ("a", (10, 1))], transform.with_side_outputs())
    [(stream, report)] = result.reports
    assert (stream, report.guarantee, report.hitters[0].key) == ("a", "proven", 3)
    assert [rejected.element for rejected in result.refused] == [("a", (10, 1))]


def test_an_option_that_the_length_sets_is_refused():
    with pytest.raises(TypeError, match="unexpected keyword argument 'budget'"):
        Algorithm4AsListed.Globally(9, 1, 0.5, universe=10, budget=5)
