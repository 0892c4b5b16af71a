"""A long call is checked whole and then encoded in pieces. Nothing may show that."""

import numpy as np
import pyarrow as pa
import pytest

import beam_robust as br

ROWS = 1000
NUMBERS = np.random.default_rng(0).zipf(1.2, ROWS) % 500
TEXTS = [f"{'long key ' * (number % 3)}{number}" for number in NUMBERS]
COLUMNS = {
    "integers": NUMBERS,
    "texts": TEXTS,
    "a slice of Arrow": pa.array(["first", *TEXTS])[1:],
    "mixed": [text if row % 2 else row / 4 for row, text in enumerate(TEXTS)],
}
MONITORS = {
    "none": lambda: br.RobustHeavyHitters(0.05, deletions="none", exact_keys=16, secret=b"s"),
    "any": lambda: br.RobustHeavyHitters(0.4, exact_keys=16, budget=8, secret=b"s"),
    "distinct": lambda: br.RobustDistinctCount(0.7, deletions="none", exact_keys=16, secret=b"s"),
}


@pytest.fixture
def small_pieces(monkeypatch):
    def shrink():
        monkeypatch.setattr("beam_robust.updates.encoding.PIECE", 96)
        monkeypatch.setattr("beam_robust.robust.monitor.PIECE", 96)

    return shrink


@pytest.mark.parametrize("deltas", [None, (NUMBERS % 7).astype(np.int8)], ids=["ones", "deltas"])
@pytest.mark.parametrize("keys", COLUMNS)
@pytest.mark.parametrize("plan", MONITORS)
def test_pieces_count_as_the_whole_does(plan, keys, deltas, small_pieces):
    whole, pieces = MONITORS[plan](), MONITORS[plan]()
    whole.update_many(COLUMNS[keys], deltas)
    small_pieces()
    pieces.update_many(COLUMNS[keys], deltas)
    assert pieces.report() == whole.report()
    assert pieces.report().guarantee != "exact"
    assert pieces.report().total == (ROWS if deltas is None else deltas.sum())


@pytest.mark.parametrize(
    ("key", "delta", "error"),
    [
        (None, 1, ValueError),
        ("k" * 9000, 1, ValueError),
        ("k", -1, ValueError),
        ("k", 0.5, ValueError),
        ("k", 2**60 - 1, OverflowError),
    ],
    ids=["no key", "too long", "a deletion", "not whole", "past the limit"],
)
def test_a_bad_last_row_leaves_nothing_counted(key, delta, error, small_pieces):
    monitor = MONITORS["none"]()
    small_pieces()
    with pytest.raises(error):
        monitor.update_many(pa.array([*TEXTS, key]), [*[1] * ROWS, delta])
    assert monitor.report().total == 0
