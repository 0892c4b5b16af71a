"""Lists are read through Python's C interface, which must take no value that it would alter."""

import enum
import sys

import numpy as np
import pytest

from beam_robust.updates.lists import integers_of, texts_of


class Colour(enum.StrEnum):
    RED = "red"


def test_integers_up_to_the_edges_of_int64():
    values = [0, -1, 2**30, 2**63 - 1, -(2**63)]
    assert integers_of(values).tolist() == values
    assert integers_of([]).tolist() == []


@pytest.mark.parametrize("odd", [2**63, -(2**63) - 1, True, 1.0, "1", None, np.timedelta64(1)])
def test_one_other_value_makes_it_no_list_of_integers(odd):
    assert integers_of([1, odd, 2]) is None


@pytest.mark.parametrize("longest", [0, 24, 25, 2000])
def test_texts_of_any_length_come_whole(longest):
    values = [letter * length for letter in "aé€😀\0" for length in (longest, 0, 1, longest // 2)]
    offsets, data = texts_of(values, 8192)
    assert data.tobytes() == "".join(values).encode()
    assert np.diff(offsets).tolist() == [len(value.encode()) for value in values]


@pytest.mark.parametrize("odd", [b"a", "\ud800", "é" * 51, None, 1, Colour.RED], ids=ascii)
def test_one_other_value_makes_it_no_list_of_texts(odd):
    assert texts_of(["a" * 100, odd, "b"], 100) is None


def test_no_reference_is_kept_or_lost():
    text, number = "é" * 30, 10**12 + len(sys.argv)
    before = sys.getrefcount(text), sys.getrefcount(number)
    texts_of([text] * 100, 100)
    integers_of([number] * 100)
    assert (sys.getrefcount(text), sys.getrefcount(number)) == before
