"""The Kafka example on Flink at a steady rate: the delay of its reports, and the size of its state.

Run it under tests/engines/isolated, with what `make test-kafka` installs on PYTHONPATH.
"""

from __future__ import annotations

import argparse
import json
import logging
import tempfile
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from confluent_kafka import Consumer

from benchmarks.speed.timing import check
from benchmarks.tables import heading, row
from pipelines import kafka_abuse_monitor
from tests.engines import servers, traffic

EVERY = 5  # Seconds between reports.
OPEN = 100_000  # Connections. Each new one closes the oldest.
ABUSER, ABUSERS_SHARE = "10.6.6.6", 20  # Every twentieth connection is this client's.


class Load:
    """Sends opens and closes, and keeps the truth by the times that the broker stored."""

    def __init__(self, broker: str) -> None:
        self._traffic = traffic.Traffic(broker, partitions=1, timestamps="LogAppendTime")
        self._opened = self.sent = 0
        self._total: Counter[int] = Counter()  # The change in each tick.
        self._abuser: Counter[int] = Counter()

    def send_until(self, messages: float) -> None:
        while self.sent < messages:
            self._send(self._opened, "open", 1)
            if self._opened >= OPEN:
                self._send(self._opened - OPEN, "close", -1)
            self._opened += 1
        self._traffic.producer.poll(0)

    def check(self, report: dict[str, Any]) -> None:
        self._traffic.producer.flush()
        total, abuser = (
            sum(change for tick, change in changes.items() if tick <= report["time"])
            for changes in (self._total, self._abuser)
        )
        check(report["total"] != total or report["guarantee"] == "exhausted")
        listed = [(h["key"], h["low"] <= abuser <= h["high"]) for h in report["hitters"]]
        check(listed != [(ABUSER, True)])

    def _send(self, number: int, event: str, delta: int) -> None:
        client = ABUSER if number % ABUSERS_SHARE == 0 else f"client {number}"
        message = f'{{"client": "{client}", "event": "{event}"}}'
        self._traffic.publish(message, on_delivery=partial(self._stored, client, delta))
        self.sent += 1

    def _stored(self, client: str, delta: int, error: object, message: Any) -> None:
        check(error)
        tick = (message.timestamp()[1] // 1000 // EVERY + 1) * EVERY
        self._total[tick] += delta
        self._abuser[tick] += delta * (client == ABUSER)


def checkpoint_bytes(folder: Path) -> int:
    """The size of the latest whole checkpoint, or 0 if Flink removes it meanwhile."""
    with suppress(OSError, ValueError):
        latest = max(folder.glob("checkpoints/*/chk-*/_metadata"), key=lambda p: p.stat().st_mtime)
        return sum(file.stat().st_size for file in latest.parent.iterdir())
    return 0


def hold(load: Load, reports: Consumer, folder: Path, rate: int, minutes: int) -> None:
    for minute in range(1, minutes + 1):
        start, before, delays, sizes, labels = time.time(), load.sent, [], [0], set()
        while (elapsed := time.time() - start) < 60:
            load.send_until(before + rate * elapsed)
            for message in reports.consume(100, 0.02):
                load.check(report := json.loads(message.value() or b""))
                delays.append(message.timestamp()[1] / 1000 - report["time"])
                sizes.append(checkpoint_bytes(folder))
                labels.add(report["guarantee"])
        lag = (f"{summary(delays):.1f}" if delays else "" for summary in (median, max))
        sent, state = f"{(load.sent - before) / elapsed:,.0f}", f"{max(sizes) / 1e6:.1f}"
        row(minute, sent, len(delays), *lag, state, ", ".join(sorted(labels)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rates", nargs="+", type=int, default=[5000], help="messages a second")
    parser.add_argument("--minutes", type=int, default=10, help="at each rate")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    with (
        tempfile.TemporaryDirectory() as name,
        servers.kafka_broker(folder := Path(name)) as broker,
        servers.flink_job_server(folder) as (jobs, expansion),
    ):
        load = Load(broker)
        flags = traffic.example_flags(broker, expansion, folder, {"every": EVERY})
        flags += [*servers.flink_flags(jobs, folder), "--checkpointing_interval=10000"]
        job = kafka_abuse_monitor.build(flags)[0].pipeline.run()
        reports = Consumer(
            {"bootstrap.servers": broker, "group.id": "reader", "auto.offset.reset": "earliest"}
        )
        reports.subscribe([traffic.REPORTS])
        load.send_until(1)
        servers.wait_for(lambda: reports.consume(1, 1), "the job's first report")
        for rate in args.rates:
            columns = "Median delay, s", "Longest delay, s", "Largest checkpoint, MB", "Labels"
            heading(f"{rate:,} messages a second", "Minute", "Sent a second", "Reports", *columns)
            hold(load, reports, folder, rate, args.minutes)
        reports.close()
        job.cancel()


main()
