"""Monitors with windows, drawn secrets, networks and pairs, as version 0.3 stored them.

`python -m tests.release.test_stored_questions` writes the samples that are missing.
"""

import lzma
from collections import Counter

import pytest

import beam_robust as br
from tests.release.cases import SAMPLES
from tests.truth import assert_hitter_promises, assert_network_promises, assert_spreader_promises

OPTIONS = {"threshold": 0.1, "exact_keys": 16, "deletions": "none"}
KINDS = {
    "networks": br.RobustHeavyNetworks,
    "spreaders": br.RobustDistinctHeavyHitters,
    "hitters": br.RobustHeavyHitters,
}
WINDOWS = {"": {}, "_sliding": {"window": 60, "slide": 20}}


def visits(time):
    """A crowd, a botnet, and a client that fetches the same hundred pages and some new ones."""
    crowd = [(f"{host}.0.{time}.1", 0) for host in range(1, 200)]
    botnet = [(f"2001:db8:{time}:{host}::1", 0) for host in range(150)]
    return crowd + botnet + [("2001:db8:ffff:ffff::7", page) for page in range(100 + time)]


def feed(monitor, time, windowed):
    keys, items = zip(*visits(time), strict=True)
    more = {"items": items} if isinstance(monitor, br.RobustDistinctHeavyHitters) else {}
    monitor.update_many(keys, time=time if windowed else None, **more)


def path(name):
    return SAMPLES / "format_3" / f"question_{name}.xz"


@pytest.mark.parametrize("windows", WINDOWS)
@pytest.mark.parametrize("name", KINDS)
def test_a_stored_monitor_goes_on_with_nothing_but_its_bytes(name, windows):
    monitor = KINDS[name].from_bytes(lzma.decompress(path(name + windows).read_bytes()))
    feed(monitor, 70, windows)
    report = monitor.report(time=70 if windows else None)
    rows = [row for time in ((30, 70) if windows else (0, 30, 70)) for row in visits(time)]
    counts = Counter(key for key, _ in (set(rows) if name == "spreaders" else rows))
    assert (report.guarantee, report.total) == ("proven", len(rows)) and report.hitters
    if name == "hitters":
        assert_hitter_promises(report, counts, 1, 0.1)
    else:
        check = assert_network_promises if name == "networks" else assert_spreader_promises
        check(report, counts, 0.1)


if __name__ == "__main__":
    for name, kind in KINDS.items():
        for windows, options in WINDOWS.items():
            made = kind(**OPTIONS, **options)
            for time in 0, 30:
                feed(made, time, windows)
            if not path(name + windows).exists():
                path(name + windows).write_bytes(lzma.compress(made.to_bytes()))
