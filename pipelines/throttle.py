"""Drop the requests of clients that went over a limit in the minute before.

A limit in counts finds every such client, however large a flood is beside it.
The latest report is a side input to a filter, which asks it for the bounds of each client. Asking
spends no budget, so one report can serve any number of requests.

    python -m pipelines.throttle --runner=FnApiRunner
"""

from __future__ import annotations

from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import FixedWindows, TimestampedValue

import beam_robust as br

MINUTE = 60


class Throttle(beam.PTransform):
    """Takes timestamped dicts with a field ``client``, and gives those that may pass."""

    def __init__(self, limit: int, **options: Any) -> None:
        super().__init__()
        self._limit = limit
        self._count = br.HeavyHitters.Globally(
            at_least=limit + 1, deletions="none", key="client", delta=1, **options
        )

    def expand(self, requests: beam.PCollection) -> beam.PCollection:
        requests |= "Minutes" >> beam.WindowInto(FixedWindows(MINUTE))
        latest = (
            requests
            | self._count
            # A report's time is the end of its minute, which is the start of the next.
            | beam.Map(lambda report: TimestampedValue(report, report.time))
            | "NextMinute" >> beam.WindowInto(FixedWindows(MINUTE))
        )
        return requests | beam.Filter(may_pass, self._limit, beam.pvalue.AsSingleton(latest, None))


def may_pass(request: dict[str, Any], limit: int, report: br.Report | None) -> bool:
    """Drop a client only if even its lower bound is over the limit.

    The label does not matter here: without deletions, the bounds hold even under ``exhausted``.
    """
    if report is None:
        return True
    low, _ = report.bounds(request["client"])
    return low <= limit


def main(argv: list[str] | None = None) -> None:
    times = {"192.0.2.7": [0, 10, 20, 30, 70, 130], "192.0.2.1": [5, 75]}
    requests = [{"client": client, "at": at} for client in times for at in times[client]]
    with beam.Pipeline(argv=argv) as pipeline:
        _ = (
            pipeline
            | beam.Create(requests)
            | beam.Map(lambda request: TimestampedValue(request, request["at"]))
            | Throttle(limit=3)
            | beam.Map(lambda request: print(request["at"], request["client"]))
        )


if __name__ == "__main__":
    main()
