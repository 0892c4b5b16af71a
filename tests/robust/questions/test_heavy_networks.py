from collections import Counter
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

import numpy as np
import pyarrow as pa
import pytest

import beam_robust as br
from tests.truth import assert_network_promises

RNG = np.random.default_rng(0)
CROWD = [str(IPv4Address(int(n))) for n in RNG.integers(0, 2**32, 200_000)]


def listed(report):
    return [hitter.key for hitter in report.hitters]


def test_two_botnets_are_listed_among_200_000_clients_and_their_parents_are_not():
    four = [f"203.0.113.{host}" for host in range(256)] * 60
    six = [f"2001:db8:7:{n:x}::{n % 9}" for n in RNG.integers(0, 2**16, 15_000)]
    monitor = br.RobustHeavyNetworks(0.05)
    monitor.update_many(RNG.permutation(CROWD + four + six))
    report = monitor.report()
    assert (report.guarantee, report.total, report.value) == ("proven", 230_360, 230_360)
    assert (listed(report), report.undecided) == (["203.0.113.0/24", "2001:db8:7::/48"], [])
    for hitter, truth in zip(report.hitters, (15_360, 15_000), strict=True):
        assert hitter.low <= truth <= hitter.high
    assert monitor.nbytes < 12_000_000


@pytest.mark.parametrize("options", [{"at_least": 300}, {"threshold": 0.0015}])
def test_a_network_of_500_heavy_hosts_and_nothing_else_is_not_listed(options):
    hosts = [f"10.7.{n // 2}.{n % 2}" for n in range(500)]
    monitor = br.RobustHeavyNetworks(exact_keys=1024, **options)
    monitor.update_many(hosts * 5 + CROWD[:60_000])  # The crowd pushes the hosts out of the table.
    monitor.update_many(hosts, [1000] * 500)  # So each has an error, and the network has none.
    report = monitor.report()
    assert report.guarantee == "proven"
    assert {f"{host}/32" for host in hosts} <= set(listed(report))
    assert not [key for key in listed(report) if key.startswith("10.7.") and key[-2:] != "32"]
    assert "10.7.0.0/16" in [hitter.key for hitter in report.undecided]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("options", [{"threshold": 0.04}, {"threshold": 0.04, "at_least": 150}])
@pytest.mark.parametrize("deletions", ["none", "matched"])
def test_every_report_keeps_its_promise_through_folds_and_storage(seed, options, deletions):
    rng = np.random.default_rng(seed)
    options = {**options, "deletions": deletions, "exact_keys": 40}
    monitor, counts, labels = br.RobustHeavyNetworks(**options), Counter(), set()
    for size in 30, 1500, 1500:
        octets = rng.zipf(1.6, (size, 4)) % 256
        keys = [
            f"{a}.{b}.{c}.{d}" if n % 4 else f"2001:db8:{a:x}:{b:x}{c:02x}::{d:x}"
            for n, (a, b, c, d) in enumerate(octets)
        ]
        counts.update(keys)
        if deletions == "none":
            part = br.RobustHeavyNetworks(**options)
            part.update_many(keys)
            monitor.fold(part.to_bytes())
        else:
            monitor.update_many(keys + keys[::5], [1] * size + [-1] * len(keys[::5]))
            counts.subtract(keys[::5])
        monitor = br.RobustHeavyNetworks.from_bytes(monitor.to_bytes())
        report = monitor.report()
        labels.add(report.guarantee)
        assert_network_promises(report, counts, options["threshold"], options.get("at_least"))
    assert labels == {"exact", "proven"}


def test_all_spellings_of_an_address_are_one():
    monitor = br.RobustHeavyNetworks(at_least=4)
    four = ["192.0.2.7", "::ffff:192.0.2.7", "::FFFF:C000:0207", IPv4Address("192.0.2.7")]
    six = [
        "fe80::a",
        "FE80:0000:0000:0000:0000:0000:0000:000A",
        "fe80::a%eth0",
        IPv6Address("fe80::a"),
    ]
    monitor.update_many(pa.array(four[:3] + six[:3]))
    for key in four[3], six[3], ip_address("::ffff:192.0.2.7"):
        monitor.update(key)
    report = monitor.report()
    assert [(h.key, h.count) for h in report.hitters] == [("192.0.2.7/32", 5), ("fe80::a/128", 4)]
    assert {report.bounds(key) for key in four} == {(5, 5)}
    assert report.bounds(ip_network("192.0.0.0/20")) == (5, 9)
    assert report.bounds("198.51.100.1") == (0, 9)


@pytest.mark.parametrize(
    "key", ["example.org", "192.0.2.07", "192.0.2.0/24", "1.2.3", 7, b"abcd", ""]
)
def test_a_key_that_is_no_address_is_refused_and_changes_nothing(key):
    monitor = br.RobustHeavyNetworks(0.5)
    for _ in range(3):
        monitor.update("192.0.2.7")
    with pytest.raises(ValueError, match="no IP address"):
        monitor.update(key)
    with pytest.raises(ValueError, match="no IP address"):
        monitor.update_many(["192.0.2.7", key])
    assert monitor.report().total == 3


def test_a_window_forgets_and_other_lengths_are_counted():
    monitor = br.RobustHeavyNetworks(0.6, lengths=[20], ipv6_lengths=[1], window=60, slide=5)
    monitor.update_many(["10.0.1.1", "10.0.15.1", "::1"], time=0)
    assert listed(monitor.report(time=30)) == ["10.0.0.0/20"]
    monitor.update("::2", time=61)
    assert (listed(report := monitor.report(time=61)), report.total) == (["::/1"], 1)


def test_a_negative_count_withdraws_the_label():
    monitor = br.RobustHeavyNetworks(0.5, deletions="matched")
    monitor.update_many(["10.0.0.1", "10.0.0.2"], [9, -5])
    assert monitor.report().guarantee == "exhausted"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"deletions": "any"}, "never negative"),
        ({"deletions": "matched", "window": 60}, "without windows"),
        ({"lengths": [33]}, "from 1 to 32"),
        ({"ipv6_lengths": []}, "from 1 to 128"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        br.RobustHeavyNetworks(0.1, **options)


def test_a_part_with_other_lengths_is_refused():
    part = br.RobustHeavyNetworks(0.1, lengths=[9, 17, 25, 32])
    part.update("192.0.2.7")
    with pytest.raises(ValueError, match="settings"):
        br.RobustHeavyNetworks(0.1).fold(part)
