"""The Kafka example on Flink with checkpoints, with a worker killed in the dense regime.

One of the topic's two partitions never has a message. The example's own query has
``deletions="matched"``, and the same job runs one for each other kind. Those seldom pay for a read,
so it also runs a distinct count, which this traffic surprises.
"""

import argparse
import json
import os
import signal
from types import SimpleNamespace

import apache_beam as beam
import pytest

import beam_robust as br
from pipelines import abuse, kafka_abuse_monitor
from tests.engines.servers import flink_flags, flink_job_server, kafka_broker, wait_for
from tests.engines.traffic import (
    DEAD_LETTERS,
    OPTIONS,
    Traffic,
    by_time,
    check_against_truth,
    consume,
    example_flags,
    reports_until,
)
from tests.transforms import harness

KINDS = ["matched", "any", "none"]
QUERIES = [*KINDS, "distinct"]


class Saboteur(beam.DoFn):
    """Records each report. Once armed, it kills its own worker just after the next paid read."""

    def __init__(self, folder, kind):
        super().__init__()
        self.folder, self.kind = folder, kind

    def process(self, row):
        with (self.folder / f"{self.kind}.jsonl").open("a") as file:
            file.write(json.dumps(row) + "\n")
        armed = self.folder / "armed"
        pays = self.kind == "distinct"
        if pays and armed.exists() and row["budget_left"] < int(armed.read_text()):
            armed.rename(self.folder / "fired")
            os.kill(os.getpid(), signal.SIGKILL)
        yield row


def last_checkpoint(folder):
    numbers = [int(p.parent.name[4:]) for p in folder.glob("checkpoints/*/chk-*/_metadata")]
    return max(numbers, default=0)


def start_job(flags, folder):
    retries = ["--number_of_execution_retries=3", "--execution_retry_delay=500"]
    messages, reports = kafka_abuse_monitor.build([*flags, *retries])
    for kind in QUERIES:
        (folder / f"{kind}.jsonl").touch()
        if kind == "distinct":
            parse = beam.FlatMap(abuse._parse).with_outputs("unreadable", main="updates")
            options = {name: value for name, value in OPTIONS.items() if name != "threshold"}
            query = br.DistinctCount.Globally(0.2, secret=harness.SECRET, **options)
            reports = ((messages | parse).updates | query.with_side_outputs()).reports | br.ToRows()
        elif kind != "matched":
            arguments = argparse.Namespace(**OPTIONS, deletions=kind)
            reports, _ = messages | kind >> abuse.FindAbusers(arguments, harness.SECRET)
        _ = reports | f"Watch {kind}" >> beam.ParDo(Saboteur(folder, kind))
    return messages.pipeline.run()


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    folder = tmp_path_factory.mktemp("story")

    def seen():
        lines = {kind: (folder / f"{kind}.jsonl").read_text().split("\n")[:-1] for kind in QUERIES}
        return {kind: list(map(json.loads, lines[kind])) for kind in QUERIES}

    def await_reports(tick):
        wait_for(lambda: all(tick in by_time(rows) for rows in seen().values()), folder)

    with kafka_broker(folder) as broker, flink_job_server(folder) as (jobs, expansion):
        traffic = Traffic(broker, partitions=2, timestamps="LogAppendTime")
        flags = [*example_flags(broker, expansion, folder), *flink_flags(jobs, folder)]
        job = start_job([*flags, "--deletions=matched"], folder)
        traffic.send(opened=20, closed=0)
        traffic.publish("not JSON")
        traffic.publish(None)
        for client in ("\ud800", "x" * 9000):
            traffic.publish(json.dumps({"client": client, "event": "open"}))
        traffic.send(opened=2000, closed=0)
        await_reports(traffic.wave())
        # The next checkpoint may have begun already, but the one after holds all of the above.
        safe = last_checkpoint(folder) + 2
        wait_for(lambda: last_checkpoint(folder) >= safe, "a checkpoint")
        before = seen()
        (folder / "arming").write_text(str(before["distinct"][-1]["budget_left"]))
        (folder / "arming").rename(folder / "armed")
        # The guess follows the total. Here that stays as it is, while most clients go.
        gone = len(traffic.open) * 9 // 10
        traffic.send(opened=0, closed=gone, abusive=gone)
        traffic.wave()
        tick = traffic.send(opened=1, closed=len(traffic.open) - 9)
        await_reports(tick)
        published = reports_until(broker, tick)
        dead_letters = consume(broker, DEAD_LETTERS, lambda rows: len(rows) >= 4)
        job.cancel()
    assert (folder / "fired").exists()
    return SimpleNamespace(
        events=traffic.events, before=before, seen=seen(), published=published, dead=dead_letters
    )


@pytest.mark.parametrize("kind", QUERIES)
def test_the_job_resumed_from_a_checkpoint_of_the_dense_regime(story, kind):
    before = story.before[kind]
    assert before[-1]["guarantee"] in ("proven", "calibrated")
    assert [len(by_time(story.seen[kind])[row["time"]]) for row in before] == [1] * len(before)


def test_a_repeated_report_is_identical(story):
    repeated = [rows for rows in by_time(story.seen["distinct"]).values() if len(rows) > 1]
    spent_before = story.before["distinct"][-1]["budget_left"]
    assert repeated[-1][0]["budget_left"] < spent_before < OPTIONS["budget"]
    for kind in "any", "matched", "distinct":  # Without deletions, bundles show in the bounds.
        assert all(row == rows[0] for rows in by_time(story.seen[kind]).values() for row in rows)


@pytest.mark.parametrize("kind", QUERIES)
def test_the_budget_is_not_refilled(story, kind):
    left = [rows[-1]["budget_left"] for rows in by_time(story.seen[kind]).values()]
    assert left == sorted(left, reverse=True)


@pytest.mark.parametrize("kind", KINDS)
def test_no_update_is_lost_or_counted_twice(story, kind):
    """Under "none" the closes are refused, so that query counts all connections ever opened."""
    events = [event for event in story.events if kind != "none" or event[1][1] > 0]
    check_against_truth(story.seen[kind], events)
    assert (story.seen[kind][-1]["guarantee"] == "exact") == (kind != "none")


def test_the_published_reports_equal_those_of_a_run_with_no_failure(story):
    query = br.HeavyHitters.Globally(secret=harness.SECRET, deletions="matched", **OPTIONS)
    expected = harness.run(harness.timed(story.events), query | br.ToRows()).reports
    assert {row["time"]: row for row in story.published} == {row["time"]: row for row in expected}


def test_bad_messages_become_dead_letters(story):
    starts = {row["element"][:10] for row in story.dead}
    assert starts == {"b'not JSON", "None", "b'{\"client", "('xxxxxxxx"}
