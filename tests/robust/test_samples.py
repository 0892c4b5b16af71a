"""Bytes that a release stored must open, whole, in every later one. Never rewrite a sample.

`python -m tests.robust.test_samples` writes those that a new format version lacks.
"""

import lzma
from pathlib import Path

import pytest

import beam_robust as br
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.storage import VERSION
from beam_robust.updates.encoding import make_batch
from tests.truth import assert_hitter_promises, assert_norm_promises, force_a_read, net

FOLDER = Path(__file__).with_name("samples")
SECRET = b"the secret of the samples"
LONG = "a key that is too long to fit in its name"
FEW = [("text", 400), (b"bytes", -300), (LONG, 500), (-7, 5), (2.5, 1), (("a", 1), 2)]
CROWD = [(number, 3) for number in range(100, 400)]  # More than the head takes at a read.
MASK = [(number, 1000) for number in range(1000, 10_000)]  # Too many to list: a surprise.
OPTIONS = {"budget": 20, "exact_keys": 10, "secret": SECRET}
MONITORS = {
    "l2_norm": (br.RobustLpNorm, {"p": 2, "error": 0.3}),
    "l1.5_norm": (br.RobustLpNorm, {"p": 1.5, "error": 0.3}),
    "hitters": (br.RobustHeavyHitters, {"p": 2, "threshold": 0.3}),
    "distinct": (br.RobustDistinctCount, {"error": 0.3}),
}
VERSIONS = range(1, VERSION + 1)


def feed(monitor, updates):
    monitor.update_many(*zip(*updates, strict=True))
    return monitor.report()


def undone(updates):
    return [(key, -delta) for key, delta in updates]


def sample(name, version):
    return lzma.decompress((FOLDER / f"{name}.v{version}.xz").read_bytes())


def assert_right(kind, report, updates, label="calibrated"):
    counts, settings = net(updates), MONITORS[kind][1]
    assert report.guarantee == ("exact" if len(counts) <= 10 else label)
    if kind == "hitters":
        assert_hitter_promises(report, counts, **settings)
    elif kind == "distinct":
        assert report.low <= len(counts) <= report.high
    else:
        assert_norm_promises(report, counts, **settings)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("kind", MONITORS)
def test_an_exact_sample_opens_and_goes_dense(kind, version):
    monitor = MONITORS[kind][0].from_bytes(sample(f"{kind}_exact", version), SECRET)
    assert_right(kind, monitor.report(), [*FEW, ("pending", 1)])
    assert_right(kind, feed(monitor, CROWD), [*FEW, ("pending", 1), *CROWD], "proven")


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("kind", MONITORS)
def test_a_dense_sample_opens_with_every_table_and_its_spent_budget(kind, version):
    monitor = MONITORS[kind][0].from_bytes(sample(f"{kind}_dense", version), SECRET)
    report = monitor.report()
    assert_right(kind, report, [*FEW, *CROWD, ("pending", 1)])
    assert report.budget_left < 20
    # Only the hashes that filled the tables can empty them, for a fresh read and for recovery.
    left = [*FEW[3:], *CROWD[:12], ("pending", 1)]
    fresh = feed(monitor, undone(FEW[:3] + CROWD[12:]))
    assert_right(kind, fresh, left)
    assert fresh.budget_left <= report.budget_left
    assert_right(kind, feed(monitor, undone(CROWD[:12])), [*FEW[3:], ("pending", 1)])


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("form", ["listed", "dense"])
def test_a_sample_summary_folds_into_its_monitor(form, version):
    monitor = br.RobustHeavyHitters.from_bytes(sample("hitters_exact", version), SECRET)
    monitor.fold(sample(f"summary_{form}", version))
    force_a_read(monitor)
    assert_right("hitters", monitor.report(), [*FEW, *FEW, *CROWD, ("pending", 1)])
    assert_right("hitters", feed(monitor, undone(CROWD)), [*FEW, *FEW, ("pending", 1)])


def fresh_samples():
    for kind, (cls, settings) in MONITORS.items():
        exact, dense = cls(**settings, **OPTIONS), cls(**settings, **OPTIONS)
        feed(exact, FEW)
        for updates in CROWD[:12], MASK, [*undone(MASK), *FEW, *CROWD[12:]]:
            feed(dense, updates)
        for form, monitor in {"exact": exact, "dense": dense}.items():
            monitor.update("pending")
            yield f"{kind}_{form}", monitor.to_bytes()
    monitor = br.RobustHeavyHitters(**MONITORS["hitters"][1], **OPTIONS)
    plan, keyring, accumulator = monitor._engine.plan, monitor._keyring, Accumulator()
    accumulator.add(make_batch(*zip(*FEW, *CROWD, strict=True), keyring), plan, keyring)
    yield "summary_listed", accumulator.to_summary(plan)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("beam_robust.robust.engine.accumulator._KEPT", 3)
        accumulator.make_dense(plan, keyring)
    yield "summary_dense", accumulator.to_summary(plan)


if __name__ == "__main__":
    for name, stored in fresh_samples():
        if not (path := FOLDER / f"{name}.v{VERSION}.xz").exists():
            path.write_bytes(lzma.compress(stored))
