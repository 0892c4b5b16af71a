import pytest

from beam_robust.transforms.streaming import event_queue
from beam_robust.transforms.streaming.cache import cache
from tests.transforms.streaming.stages import scaled_limits

SCALE = 1024


@pytest.fixture(autouse=True)
def seeded_rounding():
    event_queue._random.seed(0)


@pytest.fixture
def small_limits():
    """Gives what stands for 100 MB."""
    with scaled_limits(SCALE):
        yield 100e6 / SCALE


@pytest.fixture
def forgetful(monkeypatch):
    """Every bundle runs on a worker that has never seen its key."""
    monkeypatch.setattr(cache, "take", lambda stamp: None)
