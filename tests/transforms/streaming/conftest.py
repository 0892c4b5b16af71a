import pytest

from beam_robust.transforms import messages
from beam_robust.transforms.streaming import changelog, event_queue, limits

SCALE = 1024


@pytest.fixture
def small_limits(monkeypatch):
    """Every limit on size, scaled down alike. Gives what stands for 100 MB."""
    for module, name in [
        (messages, "CHUNK_BYTES"),
        (limits, "BUNDLE_BYTES"),
        (limits, "REPORT_BYTES"),
        (event_queue, "SORTED_BYTES"),
    ]:
        monkeypatch.setattr(module, name, getattr(module, name) // SCALE)
    return 100e6 / SCALE


@pytest.fixture
def forgetful(monkeypatch):
    """Every bundle runs on a worker that has never seen its key."""
    monkeypatch.setattr(changelog.cache, "take", lambda stamp: None)
