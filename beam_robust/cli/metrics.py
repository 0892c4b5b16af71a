"""`--metrics`: the latest reports and the counts of rows, for Prometheus.

Keys and streams come from adversaries, so a scrape has a fixed most of each, and of their length.
"""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import get_args

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from beam_robust.cli.messages import print_note
from beam_robust.files.rendering.latest import Latest
from beam_robust.files.rendering.results import Result
from beam_robust.files.text import label, printable
from beam_robust.robust.report import Guarantee, Hitter

MOST_STREAMS = 100
MOST_KEYS = 1000  # Over all streams.
MOST_CHARACTERS = 200
_REFRESH = 0.25  # Seconds.
_GUARANTEES = get_args(Guarantee)
_ROWS = {
    "read": "Rows that were read and met --where.",
    "bad": "Rows that --skip-bad-rows left out.",
    "late": "Rows that came after one of their windows had closed.",
}
_OF_A_STREAM: dict[str, tuple[str, Callable[[Result], float | None]]] = {
    "value": ("The total, the norm or the distinct count.", lambda r: r.report.value),
    "value_low": ("A lower bound on the value.", lambda r: r.report.low),
    "value_high": ("An upper bound on the value.", lambda r: r.report.high),
    "listed": ("Keys in the report, whether or not they are served.", lambda r: len(_listed(r))),
    "unlisted": ("No key outside the report has a larger count.", lambda r: r.report.unlisted),
    "budget_left": ("Reads of the sketch that are still covered.", lambda r: r.report.budget_left),
    "report_timestamp_seconds": ("The time of the report.", lambda r: r.report.time),
    "window_start_timestamp_seconds": ("The start of its window.", lambda r: r.window_start),
}
_OF_A_KEY: dict[str, tuple[str, Callable[[Hitter], int]]] = {
    "key_estimate": ("The count of a listed key.", lambda hitter: hitter.count),
    "key_low": ("A lower bound on the key's count.", lambda hitter: hitter.low),
    "key_high": ("An upper bound on the key's count.", lambda hitter: hitter.high),
}


class Metrics(Collector):
    """Serves from threads of its own. They read only values that the run replaces whole."""

    def __init__(self, host: str, port: int) -> None:
        self.rows = dict.fromkeys(_ROWS, 0)
        self.stored_at: float | None = None
        self._reports = dict.fromkeys(_GUARANTEES, 0)
        self._latest = Latest()
        self._served: list[Result] = []
        self._is_stale, self._due = False, 0.0
        registry = CollectorRegistry()
        registry.register(self)
        shown = f"[{host}]" if ":" in host else host
        try:
            self._server, _ = start_http_server(port, host, registry)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise ValueError(f"--metrics cannot listen on {shown}:{port}: {cause}") from error
        print_note(f"metrics are at http://{shown}:{self._server.server_port}/metrics")

    def write(self, results: list[Result]) -> None:
        self._latest.add(results)
        self._is_stale = True
        for result in results:
            self._reports[result.report.guarantee] += 1

    def refresh(self, ended: float) -> None:
        """Serve what has been written, apart from the windows that had ended by then."""
        if time.monotonic() > self._due and (self._latest.forget(ended) or self._is_stale):
            self._served = self._latest.largest(MOST_STREAMS)
            self._is_stale, self._due = False, time.monotonic() + _REFRESH

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def collect(self) -> Iterator[Metric]:
        for name, count in self.rows.items():
            yield CounterMetricFamily(f"beam_robust_rows_{name}", _ROWS[name], count)
        reports = CounterMetricFamily(
            "beam_robust_reports", "Reports on all streams and windows.", labels=["guarantee"]
        )
        for guarantee, count in self._reports.items():
            reports.add_metric([guarantee], count)
        yield reports
        yield _gauge(
            "stored_timestamp_seconds", "The last store of --state.", [({}, self.stored_at)]
        )
        streams = {_text(each.stream): each for each in self._served}
        yield from _of_streams(streams)
        yield from _of_keys(streams)


def _of_streams(streams: dict[str, Result]) -> Iterator[Metric]:
    for name, (meaning, value) in _OF_A_STREAM.items():
        yield _gauge(name, meaning, [({"stream": at}, value(each)) for at, each in streams.items()])
    labels = [
        ({"stream": stream, "guarantee": guarantee}, guarantee == result.report.guarantee)
        for stream, result in streams.items()
        for guarantee in _GUARANTEES
    ]
    yield _gauge("guarantee", "1 for the label of the report, and 0 for the others.", labels)


def _of_keys(streams: dict[str, Result]) -> Iterator[Metric]:
    """Each stream's first key, then each one's second, so that none crowds out the others."""
    lists = (
        [(stream, *listed) for listed in _listed(result)[:MOST_KEYS]]
        for stream, result in streams.items()
    )
    in_turn = filter(None, chain.from_iterable(zip_longest(*lists)))
    # Keys of two types can be written alike, and Prometheus refuses a series that comes twice.
    keys = {
        (stream, _text(hitter.key), undecided): hitter
        for stream, hitter, undecided in islice(in_turn, MOST_KEYS)
    }
    labels = [dict(zip(("stream", "key", "undecided"), each, strict=True)) for each in keys]
    for name, (meaning, value) in _OF_A_KEY.items():
        yield _gauge(name, meaning, zip(labels, map(value, keys.values()), strict=True))


def _listed(result: Result) -> list[tuple[Hitter, str]]:
    sure = [(hitter, "false") for hitter in result.report.hitters or ()]
    return sure + [(hitter, "true") for hitter in result.report.undecided]


def _gauge(
    name: str, meaning: str, samples: Iterable[tuple[dict[str, str], float | None]]
) -> Metric:
    gauge = GaugeMetricFamily(f"beam_robust_{name}", meaning)
    for labels, value in samples:
        if value is not None:
            gauge.add_sample(gauge.name, labels, float(value))
    return gauge


def _text(key: object) -> str:
    """As the table shows it. A long one is cut, and ends in a hash that keeps it apart."""
    text = "" if key is None else printable(label(key))
    if len(text) <= MOST_CHARACTERS:
        return text
    digest = hashlib.sha256(text.encode()).hexdigest()[:32]
    return f"{text[: MOST_CHARACTERS - len(digest) - 3]}...{digest}"
