"""Columns of every library give the keys that their values give one by one."""

import subprocess
import sys
import tracemalloc
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from ipaddress import IPv4Address
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import beam_robust as br
from beam_robust.updates import payloads
from beam_robust.updates.encoding import check_update, make_batch
from beam_robust.updates.keyring import Keyring

KEYRING = Keyring(b"columns")
TIMES = [datetime(2024, 3, 4, 9, 0, 6), datetime(1960, 1, 1)]
INSTANTS = [time.replace(tzinfo=UTC) for time in TIMES]
DATES = [date(2024, 3, 4), date(1, 1, 1)]
TEXTS = ["", "a", "é" * 20, "a\0"]
VALUES = {
    "int": [0, -1, 127, 128, -129, 2**55, 2**63 - 1, -(2**63)],
    "float": [0.5, -0.0, 3.0, 1e18, 1e-300],
    "bool": [True, False],
    "text": TEXTS,
    "bytes": [b"", b"\xff" * 16],
    "date": DATES,
    "naive": TIMES,
    "aware": INSTANTS,
    "decimal": [Decimal("19.99"), Decimal("2.00"), Decimal("0.50"), Decimal("19.99")],
}


class Foreign:
    """A column of some other library, with nothing but Arrow's C interface."""

    def __init__(self, values):
        self.__arrow_c_array__ = pa.array(values).__arrow_c_array__


def assert_keys(column, expected):
    batch = make_batch(column, [1] * len(expected), KEYRING)
    one_by_one = make_batch([*expected, ()], None, KEYRING)
    assert batch.encoded.tolist() == one_by_one.encoded[:-1].tolist()
    assert batch.keys() == expected


@pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)
@pytest.mark.parametrize(
    "convert",
    [
        list,
        pa.array,
        Foreign,
        pl.Series,
        pd.Series,
        pd.Index,
        lambda values: pd.Series(values).convert_dtypes(),
        lambda values: pd.Series(values, dtype="category"),
        lambda values: pd.arrays.ArrowExtensionArray(pa.array(values)),
        lambda values: pa.chunked_array([pa.array(values)[:1], pa.array(values)[1:]]),
    ],
)
def test_every_library_agrees_with_python(convert, values):
    assert_keys(convert(values), values)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        *((np.array(TIMES, f"M8[{unit}]"), TIMES) for unit in ("s", "us", "ns")),
        *((pa.array(INSTANTS, pa.timestamp(unit, "+05:30")), INSTANTS) for unit in ("s", "ns")),
        (list(np.array(TIMES, "M8[ns]")), TIMES),
        (np.array(DATES, "M8[D]"), DATES),
        (pa.array(DATES, pa.date64()), DATES),
        (np.array([0.5, 2], np.float32), [0.5, 2]),
        (np.array([0.5, np.inf, 1e300]), [0.5, np.inf, 1e300]),
        (pa.array([b"ab"], pa.binary(2)), [b"ab"]),
        (pa.array([UUID(int=7).bytes], pa.uuid()), [UUID(int=7)]),
        (pa.RunEndEncodedArray.from_arrays([2, 5], ["a", "b"])[1:4], ["a", "b", "b"]),
        (pl.Series(TEXTS, dtype=pl.Categorical), TEXTS),
        (pl.Series([2**100], dtype=pl.Int128), [2**100]),
        (pl.Series([IPv4Address(7)], dtype=pl.Object), [IPv4Address(7)]),
        (pl.Series([], dtype=pl.String), []),
        (
            pl.DataFrame({"a": TEXTS, "b": range(4)}).to_struct(),
            list(zip(TEXTS, range(4), strict=True)),
        ),
        (pd.Series(["a", b"a", 2**53 + 1, 0.5]), ["a", b"a", 2**53 + 1, 0.5]),
        (pd.Series(["a", b"a"], dtype="category"), ["a", b"a"]),
        (pd.Series(["\ud800"], dtype="string[python]"), ["\ud800"]),
        (pd.Series([0, 2**53 + 1], dtype="Sparse[int]"), [0, 2**53 + 1]),
        (pd.MultiIndex.from_tuples([("a", 1)]), [("a", 1)]),
    ],
)
def test_special_columns(column, expected):
    assert_keys(column, expected)


@pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)
def test_structs_and_lists_of_tuples_become_tuple_keys_without_a_loop(values, monkeypatch):
    values = values * 50
    keys = [(f"client {row}", (value, row)) for row, value in enumerate(values)]
    inner = pa.StructArray.from_arrays([values, range(len(values))], ["value", "row"])
    clients = pa.array([key[0] for key in keys]).dictionary_encode()
    column = pa.StructArray.from_arrays([clients, inner], ["client", "rest"])
    assert_keys(column[3:], keys[3:])
    assert_keys(keys, keys)
    calls, encode_key = [], payloads.encode_key
    monkeypatch.setattr(payloads, "encode_key", lambda *key: calls.append(key) or encode_key(*key))
    make_batch(column, None, KEYRING)
    assert len(calls) <= 3  # Each different decimal once.


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pa.array([{"a": 1, "b": None}, {"a": 1, "b": 2}]), "key None"),
        (pa.array([{"a": 1}, None]), "key None"),
        (pa.array([{"a": "x" * 70_000}]), "limit of 8,192 bytes"),
        (pa.array([{"a": "x" * 5000, "b": "x" * 5000}]), "limit of 8,192 bytes"),
        (pa.array([{"a": [1]}]), "is a list"),
        (pa.array([b"\xc3", b"\xa9"]).view(pa.string()), "not valid text"),
        (pa.array([1], pa.timestamp("ns", "UTC")), "not a whole microsecond"),
        (pa.array([2**40], pa.timestamp("s")), "years 1 to 9999"),
        (pa.array([None, TIMES[0]]), "key None"),
        (pa.array([(1, 2, 3)], pa.month_day_nano_interval()), "month_day_nano_interval"),
        (pd.Series([TIMES[0], None]), "key NaT"),
        (pd.Series(["a", None]), "key (None|nan)"),
        (pd.Series([1, None], dtype="Int64"), "key None"),
        (pd.Series(pd.period_range("2024", periods=2, freq="D")), "pandas.period"),
        (pl.Series([1, None]), "key None"),
        (pd.DataFrame({"key": ["a"], "delta": [5]}), "a DataFrame is a table"),
        (pl.DataFrame({"key": ["a"], "delta": [5]}), "a DataFrame is a table"),
        (pa.table({"key": ["a"]}), "a Table is a table"),
        (pa.table({"key": ["a"]}).to_reader(), "a RecordBatchReader is a table"),
    ],
)
def test_what_cannot_be_taken_is_named(column, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make_batch(column, None, KEYRING)


@pytest.mark.parametrize("convert", [pl.Series, pd.Series, Foreign])
def test_one_long_string_does_not_pad_the_others(convert):
    column = convert([*map(str, range(50_000)), "x" * 2000])
    make_batch(convert(["compiled"]), None, KEYRING)
    tracemalloc.start()
    try:
        make_batch(column, None, KEYRING)
        assert tracemalloc.get_traced_memory()[1] < 3_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "column",
    [
        *(np.array([5], f"m8[{unit}]") for unit in ("s", "ns", "Y")),
        np.ma.array(np.array([5, 6], "m8[ns]"), mask=[False, True]),
        [np.timedelta64(5, "ns")],
        [timedelta(5)],
        pa.array([5], pa.duration("ns")),
        pd.Series([timedelta(5)]),
        pl.Series([timedelta(5)]),
    ],
)
def test_durations_are_refused_alike(column):
    ones = [1] * len(column)
    with pytest.raises(TypeError, match=r"key .* is a duration \(timedelta"):
        make_batch(column, ones, KEYRING)
    with pytest.raises(TypeError, match=r"delta .* is a duration \(timedelta"):
        make_batch(ones, column, KEYRING)


@pytest.mark.parametrize("duration", [np.timedelta64(5, "ns"), timedelta(5), pd.Timedelta(5)])
def test_a_single_duration_is_refused_alike(duration):
    for update in [(duration, 1), (("a", duration), 1), ("a", duration)]:
        with pytest.raises(TypeError, match=rf"is a duration \({type(duration).__name__}\)"):
            check_update(*update)


@pytest.mark.parametrize("convert", [pl.Series, pd.Series, Foreign])
def test_deltas_come_from_the_same_columns(convert):
    assert make_batch(["a", "b"], convert([2**59 + 1, -3]), KEYRING).deltas.tolist() == [
        2**59 + 1,
        -3,
    ]


def test_pairs_count_as_keys_with_a_warning_whose_hints_work():
    def counts(*arguments):
        monitor = br.RobustHeavyHitters(0.1)
        monitor.update_many(*arguments)
        return {hitter.key: hitter.count for hitter in monitor.report().hitters}

    pairs = [("a", 5), ("a", -3)]
    with pytest.raises(ValueError, match=r"look like \(key, delta\) pairs"):
        counts(iter(pairs))
    assert counts(*zip(*pairs, strict=True)) == {"a": 2}
    assert counts(pairs, [1] * len(pairs)) == dict.fromkeys(pairs, 1)
    assert counts([("a", "b")]) == {("a", "b"): 1}
    assert br.fingerprint(pairs[0], secret=b"s") == pairs[0]


def test_lists_and_numpy_arrays_do_not_import_arrow():
    program = """
import sys, numpy, beam_robust
monitor = beam_robust.RobustHeavyHitters(0.1)
monitor.update("one")
monitor.update_many(["a", "a key of more than fifteen bytes"], [2, -1])
monitor.update_many(numpy.arange(100))
print(monitor.report().total, "pyarrow" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "102 False\n"
