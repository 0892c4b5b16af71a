"""Addresses, UUIDs, dates, times and decimals as keys."""

import decimal
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface
from uuid import UUID

import numpy as np
import pandas as pd
import pytest

import beam_robust as br
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.keys import decode_key, encode_key

NOON = datetime(2024, 3, 4, 12, 0, 0, 5)
EAST = timezone(timedelta(hours=1))

# Stored state holds these bytes, so they never change.
STORED = [
    (-300, 1, "5702"),
    ("é", 2, "c3a9"),
    (b"\0", 3, "00"),
    (0.5, 4, "000000000000e03f"),
    (("a", 1), 5, "0201006101010002"),
    (IPv4Address("192.0.2.7"), 6, "c0000207"),
    (IPv6Address("fe80::1%a"), 7, "fe80000000000000000000000000000161"),
    (UUID(int=258), 32, "00000000000000000000000000000102"),
    (Decimal("19.99"), 33, "02009e0f"),
    (date(1969, 12, 31), 34, "ffffffff"),
    (datetime(1970, 1, 1, 0, 0, 1), 35, "40420f0000000000"),
    (datetime(1970, 1, 1, 0, 0, 1, tzinfo=UTC), 36, "40420f0000000000"),
]


@pytest.mark.parametrize(("key", "kind", "payload"), STORED)
def test_stored_payloads(key, kind, payload):
    assert encode_key(key) == (kind, bytes.fromhex(payload))
    assert repr(decode_key(kind, bytes.fromhex(payload))) == repr(key)


def test_keys_that_look_alike_are_equal_exactly_when_a_dict_finds_them_equal():
    keys = [1, "0.0.0.1", IPv4Address(1), IPv4Address(1).packed, IPv6Address(1), UUID(int=1)]
    keys += [IPv6Address("::1%1"), IPv6Address("::ffff:0.0.0.1"), date(2024, 3, 4)]
    keys += [datetime(2024, 3, 4), NOON, NOON.replace(fold=1), pd.Timestamp(NOON)]
    keys += [NOON.replace(tzinfo=UTC), NOON.replace(tzinfo=EAST), pd.Timestamp(NOON, tz="UTC")]
    keys += [NOON.replace(hour=13, tzinfo=EAST), datetime.min, datetime.max, date.min, date.max]
    keys += [
        Decimal("19.99"),
        Decimal("19.990"),
        Fraction(1999, 100),
        19.99,
        Decimal.from_float(19.99),
    ]
    keys += [Decimal("-19.99"), Decimal("0.50"), 0.5, Decimal("-0E+99999"), 0, Decimal("1E-400")]
    keys += [Fraction(2**60 + 1, 2), Decimal(f"{2**59}.5"), Decimal("0." + "1" * 5000)]
    keys += [(key,) for key in keys]
    with decimal.localcontext(prec=2):
        batch = make_batch(keys, None, Keyring(b"types"))
        assert batch.keys() == keys
    encoded = list(map(tuple, batch.encoded.tolist()))
    assert len(set(encoded)) == len(set(keys)) == len(set(zip(keys, encoded, strict=True)))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        (IPv4Interface("10.0.0.1/8"), "is a IPv4Interface"),
        (IPv6Interface("::1/8"), "is a IPv6Interface"),
        (pd.NaT, "NaT is not equal to itself"),
        (np.datetime64("NaT", "s"), "NaT is not equal to itself"),
        (pd.Timestamp(1), "not a whole microsecond"),
        (np.datetime64(1, "ns"), "not a whole microsecond"),
        (np.datetime64(2**62, "s"), "years 1 to 9999"),
        (np.datetime64("10000-01-01"), "years 1 to 9999"),
        (datetime.min.replace(tzinfo=EAST), "years 1 to 9999"),
        (Decimal("sNaN"), "not equal to itself"),
        (Decimal("1E-999999999"), "limit of 8,192 bytes"),
        (Fraction(1, 2**10**6), "limit of 8,192 bytes"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_near_relatives_are_refused(key, message):
    with pytest.raises((TypeError, ValueError), match=message):
        encode_key(key)


@pytest.mark.parametrize("key_bytes", [15, 23])
def test_keys_come_back_from_a_sketch_that_never_saw_them_stand_out(key_bytes):
    keys = [key for key, _, _ in STORED] + [(IPv4Address("192.0.2.7"), 443), IPv6Address(7)]
    monitor = br.RobustHeavyHitters(0.05, exact_keys=64, key_bytes=key_bytes, secret=b"types")
    cover = np.arange(10**6, 10**6 + 3000)
    monitor.update_many(cover, np.full(len(cover), 10**6))
    monitor.update_many(keys, [1000] * len(keys))
    monitor.report()
    monitor.update_many(cover, np.full(len(cover), -(10**6)))
    monitor.update_many(cover[:500])
    report = monitor.report()
    assert report.guarantee == "calibrated"
    assert {repr(hitter.key) for hitter in report.hitters} == set(map(repr, keys))
    monitor.update_many(cover[:500], [-1] * 500)
    report = monitor.report()
    assert report.guarantee == "exact"
    assert {hitter.key: hitter.count for hitter in report.hitters} == dict.fromkeys(keys, 1000)
