import beam_robust as br
from beam_robust.evaluation.attacks.scrapers import HyperLogLogForEachKey, item_scoring


def test_a_hyperloglog_for_each_key_hides_the_scraper_and_frames_the_victim():
    scraper, victim = item_scoring(HyperLogLogForEachKey(seed=1))
    assert scraper.high < scraper.truth / 2
    assert victim.low > victim.truth * 2


def test_the_sample_of_pairs_keeps_both_within_their_bounds():
    monitor = br.RobustDistinctHeavyHitters(0.1, top=2000, secret=b"scrapers")
    scraper, victim = item_scoring(monitor, rounds=20)
    report = monitor.report()
    assert report.guarantee == "proven" and report.value > 4 * 2**16  # Most pairs are not sampled.
    for seen in scraper, victim:
        assert 0 < seen.low <= seen.truth <= seen.high
