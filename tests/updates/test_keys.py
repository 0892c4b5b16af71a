import enum
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beam_robust as br
from beam_robust.updates.batch import Batch
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring

pytestmark = pytest.mark.filterwarnings("ignore:each pair is counted")

KEYRING = Keyring(b"keys")
INDIA = timezone(timedelta(hours=5, minutes=30))
SCALARS = (
    st.integers()
    | st.integers(-(2**200), 2**200)
    | st.booleans()
    | st.floats(allow_nan=False)
    | st.text(st.characters(), max_size=40)
    | st.binary(max_size=40)
    | st.ip_addresses()
    | st.uuids()
    | st.dates()
    | st.datetimes()
    | st.datetimes(datetime(2, 1, 1), datetime(9998, 1, 1), timezones=st.just(INDIA))
    | st.decimals(allow_nan=False)
)
KEYS = SCALARS | st.tuples(SCALARS, SCALARS)
SEEDED = settings(derandomize=True, deadline=None, max_examples=150)


def encoded(keys):
    deltas = [1] * len(keys) if isinstance(keys, list) else None  # Pairs need them.
    return list(map(tuple, make_batch(keys, deltas, KEYRING).encoded.tolist()))


@SEEDED
@given(st.lists(KEYS, max_size=8), st.sampled_from([15, 16, 40]))
def test_keys_come_back_as_they_went_in(keys, key_bytes):
    batch = make_batch(keys, [1] * len(keys), KEYRING, key_bytes)
    assert batch.keys() == keys
    assert Batch.from_bytes(batch.to_bytes()).keys() == keys


@SEEDED
@given(st.lists(KEYS | st.sampled_from([0, 1, 1.0, -0.0, "", b"", b"\0", "\1", (), (1,)])))
def test_encoded_keys_are_equal_exactly_when_a_dict_finds_the_keys_equal(keys):
    assert (
        len(set(encoded(keys))) == len(set(keys)) == len(set(zip(keys, encoded(keys), strict=True)))
    )


class One(enum.IntEnum):
    ONE = 1


@pytest.mark.parametrize(
    "column",
    [
        [True],
        [1.0],
        [np.int32(1)],
        [np.bool_(True)],
        [np.float16(1)],
        [Decimal("1.00")],
        [Fraction(2, 2)],
        [One.ONE],
        range(1, 2),
        iter([1]),
        *(np.ones(1, dtype) for dtype in ("?", "i1", "u8", ">i8", "f4", "O")),
        *(pa.array([1], kind) for kind in (pa.int8(), pa.uint64(), pa.float64())),
        pa.array([True]),
        pa.chunked_array([[], [1]], pa.int64()),
        pa.array([1]).dictionary_encode(),
    ],
    ids=lambda column: type(column).__name__,
)
def test_every_form_of_one_is_the_same_key(column):
    assert encoded(column) == encoded([1])


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        pa.array,
        lambda keys: pa.array(keys, pa.large_string()),
        lambda keys: pa.array(keys, pa.string_view()),
        lambda keys: pa.array(["before", *keys])[1:],
        lambda keys: pa.array(keys).dictionary_encode(),
        lambda keys: pa.DictionaryArray.from_arrays([0, 1, 2, 3], pa.array(keys, pa.string_view())),
    ],
)
def test_every_kind_of_text_column_gives_the_same_keys(convert):
    keys = ["", "a", "255.255.255.255", "é" * 20]
    assert encoded(convert(keys)) == encoded([*keys, 0])[:-1]
    assert make_batch(convert(keys), None, KEYRING).keys() == keys


@pytest.mark.parametrize("key", [2**63, 2**64 - 1, -(2**63), 2**63 - 1])
def test_integers_at_the_edge_of_int64_agree_on_every_path(key):
    dtype = np.uint64 if key >= 2**63 else np.int64
    assert encoded(np.array([key], dtype)) == encoded([key]) == encoded([key, "mixed"])[:1]


def test_a_float_beside_a_large_integer_does_not_round_it():
    assert make_batch([2**53 + 1, 0.5], None, KEYRING).keys() == [2**53 + 1, 0.5]


@pytest.mark.parametrize(
    ("keys", "deltas", "message"),
    [
        (["a", None], None, "key None"),
        (pa.array(["a", None]), None, "key None"),
        (pa.array([1, None]), None, "key None"),
        (np.ma.array([1, 2], mask=[False, True]), None, "key None"),
        (np.array([1.0, np.nan]), None, "key nan"),
        ([["a"]], None, r"key \['a'\] is a list"),
        ([Fraction(1, 3)], None, "equals no int, float or Decimal"),
        (["x" * 8193], None, "limit of 8,192 bytes"),
        (pa.array(["x" * 100_000]), None, "limit of 8,192 bytes"),
        ([((((((((((1,),),),),),),),),),)], None, "nested deeper"),
        (pa.array([b"\xff"]).view(pa.string()), None, "not valid text"),
        ("abc", None, "must be a list or an array"),
        ({"a": 2}, None, "must be a list or an array"),
        (np.ones((2, 2)), None, "one dimension"),
        (["a", "b"], [1, 2.5], "delta 2.5 for key 'b' is not a whole number"),
        (["a", "b"], np.array([1, np.nan]), "delta nan for key 'b'"),
        (["a", "b"], pa.array([1, None]), "delta None for key 'b'"),
        (["a"], ["x"], "delta 'x' for key 'a'"),
        (["a"], [2**63 - 1], r"limit of 2\*\*60 - 1"),
        (["a"], np.array([-(2**63)]), r"limit of 2\*\*60 - 1"),
        (["a"], [float("inf")], r"limit of 2\*\*60 - 1"),
        (["a", "b"], [1], "2 keys, 1 deltas"),
    ],
)
def test_bad_input_is_named(keys, deltas, message):
    with pytest.raises((TypeError, ValueError, OverflowError), match=message):
        make_batch(keys, deltas, KEYRING)


def test_a_fingerprint_depends_on_the_key_and_the_secret():
    prints = {
        br.fingerprint(key, secret=secret)
        for key in ("k" * 16, b"k" * 16, "k" * 17)
        for secret in (b"one", b"two")
    }
    assert len(prints) == 6
    assert all(isinstance(mark, br.Fingerprint) for mark in prints)
    assert br.fingerprint("k" * 15, secret=b"one") == "k" * 15


def test_chunks_may_have_more_keys_together_than_their_dictionaries_can_number():
    keys, kind = [str(number) for number in range(200)], pa.dictionary(pa.int8(), pa.string())
    column = pa.chunked_array([pa.array(keys[:100], kind), pa.array(keys[100:], kind)])
    assert make_batch(column, None, KEYRING).keys() == keys
