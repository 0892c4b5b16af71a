"""The example whose filter takes the latest report as a side input."""

import pytest

from pipelines.throttle import Throttle, main
from tests.transforms.harness import BUNDLE_BASED, EMBEDDED, SECRET, Watermark, run, streamed, timed


def test_the_example_drops_a_client_for_the_minute_after_its_burst(capsys):
    main(EMBEDDED)
    passed = sorted(int(line.split()[0]) for line in capsys.readouterr().out.splitlines())
    assert passed == [0, 5, 10, 20, 30, 75, 130]


@pytest.mark.parametrize(("source", "flags"), [(timed, EMBEDDED), (streamed, BUNDLE_BASED)])
def test_a_client_over_the_limit_is_stopped_though_it_is_tiny_beside_a_flood(source, flags):
    crowd = [
        (1, {"client": client}) for client in [*range(300), *["heavy"] * 12, *["flood"] * 1500]
    ]
    later = [(61, {"client": client, "later": True}) for client in ("heavy", 7, "never seen")]
    steps = [Watermark(time) for time in (59, 60, 61)]
    events = [*crowd, *steps, *later, *(Watermark(time) for time in (120, 121, 180, 181))]
    result = run(
        source(events),
        Throttle(limit=10, threshold=0.05, exact_keys=16, secret=SECRET),
        flags=flags,
    )
    assert {request["client"] for request in result.reports if "later" in request} == {
        7,
        "never seen",
    }
    assert len(result.reports) == len(crowd) + 2
    if source is timed:  # The other runner reports few of its metrics.
        assert result.counters["switches"] == 1
