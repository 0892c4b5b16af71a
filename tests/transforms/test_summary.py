from collections import Counter

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to

import beam_robust as br
from tests.transforms.harness import EMBEDDED

SECRET = b"summary"
UPDATES = [(number % 3000, 1) for number in range(9000)] + [("heavy", 5000), (7, -3)]


def new_monitor(secret=SECRET, exact_keys=100):
    return br.RobustHeavyHitters(0.2, budget=10, exact_keys=exact_keys, secret=secret)


def new_fn(**options):
    fn = br.SummaryCombineFn(new_monitor(**options), SECRET)
    fn.setup()
    return fn


def summed(fn, updates):
    accumulator = fn.create_accumulator()
    for update in updates:
        accumulator = fn.add_input(accumulator, update)
    return accumulator


def answer(summary, **options):
    monitor = new_monitor(**options)
    monitor.fold(summary)
    return monitor.report()


def test_a_monitor_answers_for_what_beam_summed():
    def digest(summary):
        report = answer(summary)
        return report.guarantee, report.total, [hitter.key for hitter in report.hitters]

    with beam.Pipeline(argv=EMBEDDED) as pipeline:
        fn = br.SummaryCombineFn(new_monitor(), SECRET)
        reports = pipeline | beam.Create(UPDATES) | beam.CombineGlobally(fn) | beam.Map(digest)
        assert_that(reports, equal_to([("calibrated", 13_997, ["heavy"])]))


def test_stored_and_merged_accumulators_keep_every_update():
    fn, truth = new_fn(exact_keys=5000), Counter()
    for key, delta in UPDATES:
        truth[key] += delta
    coder = fn.get_accumulator_coder()
    stored = [coder.encode(summed(fn, part)) for part in (UPDATES[:10], [], UPDATES[10:])]
    first, *others = map(coder.decode, stored)
    merged = fn.merge_accumulators([first, *others])
    assert [coder.encode(other) for other in others] == stored[1:]
    assert fn.extract_output(merged) == fn.extract_output(merged)
    report = answer(fn.extract_output(merged), exact_keys=5000)
    assert (report.guarantee, report.value) == ("exact", truth.total())


def test_no_input_is_an_empty_summary():
    fn = new_fn()
    assert answer(fn.extract_output(fn.merge_accumulators([]))).value == 0


@pytest.mark.parametrize(
    ("monitor", "cause"),
    [(new_monitor(b"another"), "secret"), (br.RobustLpNorm(secret=SECRET), "kind")],
)
def test_a_summary_for_another_monitor_is_refused_and_changes_nothing(monitor, cause):
    fn = new_fn()
    monitor.update("a")
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match=f"different {cause}"):
        monitor.fold(fn.extract_output(summed(fn, UPDATES)))
    assert monitor.to_bytes() == before


@pytest.mark.parametrize(("bad", "cause"), [((1, 2, 3), "not .key, delta"), (("a", 2.5), "2.5")])
def test_a_bad_element_is_named(bad, cause):
    fn = new_fn()
    with pytest.raises((TypeError, ValueError), match=cause):
        fn.extract_output(summed(fn, [bad]))


def test_a_summary_past_the_limit_changes_nothing():
    fn, monitor = new_fn(), new_monitor()
    monitor.update_many(range(200))
    before = monitor.to_bytes()
    with pytest.raises(OverflowError, match="limit"):
        monitor.fold(fn.extract_output(summed(fn, [("z", 2**60 - 1)])))
    assert monitor.to_bytes() == before


def test_swapped_arguments_do_not_show_the_secret():
    with pytest.raises(TypeError, match=r"^a bytes is no monitor, such as [\w(.)]+$"):
        br.SummaryCombineFn(SECRET, new_monitor())
