"""The abuse monitor that the Kafka and Dataflow jobs share: who holds most open connections?

A message is a JSON object such as ``{"client": "10.0.0.7", "event": "open"}``, and ``"close"``
takes it back. Whoever is throttled learns that they were reported and can adapt, which is the
feedback that breaks an ordinary sketch.

The job may start while connections are open, and then sees closes without their opens.
docs/deployment.md says what its reports are about in that case.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.internal.cloudpickle import cloudpickle

import beam_robust as br

DELTAS = {"open": 1, "close": -1}
QUOTED_CHARACTERS = 1000  # Of a bad message. Its sender chose its size.
MESSAGE_BYTES = 900_000  # Kafka takes a megabyte by default.

# Workers install beam_robust and not these examples, so this module travels in the job graph.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threshold", type=float, default=0.01, help="share of open connections")
    parser.add_argument("--every", type=float, default=60, help="seconds between reports")
    parser.add_argument("--budget", type=int, default=100_000, help="paid reads to survive")
    parser.add_argument("--exact_keys", type=int, help="clients up to which reports are exact")
    parser.add_argument(
        "--deletions", choices=["any", "matched"], default="any",
        help="give 'matched' if the job sees the open of every close",
    )  # fmt: skip


class FindAbusers(beam.PTransform):
    """Messages in; rows of reports and rows of dead letters out."""

    def __init__(self, arguments: argparse.Namespace, secret: Any) -> None:
        super().__init__()
        # A connection may close hours after it opened, so this is one endless, global window.
        self._query = br.HeavyHitters.Globally(
            threshold=arguments.threshold,
            every=arguments.every,
            budget=arguments.budget,
            exact_keys=arguments.exact_keys,
            deletions=arguments.deletions,
            secret=secret,
        )

    def expand(self, messages: beam.PCollection) -> Any:
        parsed = messages | beam.FlatMap(_parse).with_outputs("unreadable", main="updates")
        reports, _, refused = parsed.updates | self._query.with_side_outputs()
        refused |= beam.Map(lambda rejected: _dead_letter(rejected.element, rejected.reason))
        return reports | br.ToRows(), (parsed.unreadable, refused) | beam.Flatten()


def as_messages(row: dict[str, Any]) -> list[tuple[bytes, bytes]]:
    """A row as JSON, for Kafka. Clients choose their names, so a report may have to be split."""
    parts = list(_halved(row))
    if len(parts) > 1:
        parts = [{**part, "part": n + 1, "parts": len(parts)} for n, part in enumerate(parts)]
    return [(b"", json.dumps(part).encode()) for part in parts]


def _halved(row: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if len(json.dumps(row)) <= MESSAGE_BYTES:
        yield row
        return
    middles = {name: len(keys) // 2 for name, keys in row.items() if isinstance(keys, list)}
    yield from _halved(row | {name: row[name][:middle] for name, middle in middles.items()})
    yield from _halved(row | {name: row[name][middle:] for name, middle in middles.items()})


def _parse(message: bytes | None) -> Iterator[Any]:
    try:
        fields = json.loads(message or b"")
        client, delta = fields["client"], DELTAS[fields["event"]]
        str.encode(client)  # JSON can spell a lone surrogate, on which Beam's coders fail.
    except (ValueError, TypeError, KeyError, RecursionError):
        reason = 'expected {"client": TEXT, "event": "open" or "close"}'
        yield beam.pvalue.TaggedOutput("unreadable", _dead_letter(message, reason))
    else:
        yield client, delta


def _dead_letter(element: object, reason: str) -> dict[str, str]:
    return {"element": ascii(element)[:QUOTED_CHARACTERS], "reason": reason}
