"""A Flink job of each release is stopped with a sketch and waiting ticks, and resumed today."""

import json
import subprocess
import sys
import time
from http.client import HTTPConnection

import pytest

from pipelines import kafka_abuse_monitor
from tests.engines.servers import (
    ENGINES,
    REST_PORT,
    flink_flags,
    flink_job_server,
    kafka_broker,
    wait_for,
)
from tests.engines.traffic import (
    OPTIONS,
    Traffic,
    by_time,
    check_against_truth,
    example_flags,
    reports_until,
)

# A commit, the `deletions` of its example, and whether this traffic makes it spend reads.
# Version 0.1 has no such flag, and ignores it.
RELEASES = [("0508347", "any", True), ("1ca6791", "matched", False)]
SUBMIT = """
import os, sys, beam_robust
from pipelines import kafka_abuse_monitor
assert beam_robust.__file__.startswith(os.getcwd())
kafka_abuse_monitor.build(sys.argv[1:])[1].pipeline.run()
os._exit(0)
"""
LEAD = 6  # Messages are stamped this many seconds ahead of the clock, so that none is late.
WAITING = 45  # And these so far ahead that they are still in the shards at the savepoint.


def flink(path, body=None):
    connection = HTTPConnection("127.0.0.1", REST_PORT, timeout=60)
    connection.request("GET" if body is None else "POST", path, body and json.dumps(body))
    return json.load(connection.getresponse())


def stop_with_savepoint(folder):
    job = f"/jobs/{flink('/jobs')['jobs'][0]['id']}"
    # Not Flink's `stop`, at which Beam's source moves the watermark to the end of time.
    folder_uri = (folder / "savepoints").as_uri()
    flink(f"{job}/savepoints", {"target-directory": folder_uri, "cancel-job": True})
    # The cluster ends with its only job, so the answer is the savepoint on disk.
    (metadata,) = wait_for(lambda: list(folder.glob("savepoints/*/_metadata")), "the savepoint")
    return metadata.parent


@pytest.mark.parametrize(("commit", "deletions", "spends"), RELEASES)
def test_nothing_is_lost_or_doubled(commit, deletions, spends, tmp_path):
    release = ENGINES / "releases" / commit
    own_flags = [f"--deletions={deletions}", "--timestamps=CreateTime"]
    with kafka_broker(tmp_path) as broker:
        traffic = Traffic(broker, partitions=1, timestamps="CreateTime")
        with flink_job_server(tmp_path) as (jobs, expansion):
            flags = [*example_flags(broker, expansion, tmp_path), *own_flags]
            command = [sys.executable, "-c", SUBMIT, *flags, *flink_flags(jobs, tmp_path, release)]
            subprocess.run(command, cwd=release, check=True)
            reports_until(broker, traffic.send(2000, 0, stamp=int(time.time()) + LEAD))
            tick = int(time.time()) + LEAD
            for _ in range(3):  # Each of these ticks goes into the changelog.
                tick = traffic.wave(stamp=tick)
            reports_until(broker, tick)
            waiting = traffic.wave(stamp=int(time.time()) + WAITING)
            # Once a later message is reported, the job has read that wave.
            tick = traffic.send(10, 0, stamp=int(time.time()) + LEAD)
            reports_until(broker, tick)
            savepoint = stop_with_savepoint(tmp_path)
            before = reports_until(broker, tick)
        assert max(by_time(before)) == tick
        assert before[-1]["guarantee"] == "calibrated"
        assert (before[-1]["budget_left"] < OPTIONS["budget"]) == spends

        tick = traffic.wave(stamp=waiting)  # While no job runs.
        with flink_job_server(tmp_path, savepoint) as (jobs, expansion):
            flags = [*example_flags(broker, expansion, tmp_path), *flink_flags(jobs, tmp_path)]
            job = kafka_abuse_monitor.build([*flags, *own_flags])[0].pipeline.run()
            reports_until(broker, tick)
            stamp = max(tick, int(time.time()) + LEAD)
            rows = reports_until(broker, traffic.send(0, len(traffic.open) - 10, stamp))
            job.cancel()

    check_against_truth(rows, traffic.events)
    assert len(rows) == len(by_time(rows))  # A job that began afresh would repeat the first ones.
    assert [row["guarantee"] for row in rows] == ["calibrated"] * (len(rows) - 1) + ["exact"]
    left = [row["budget_left"] for row in rows]
    assert left == sorted(left, reverse=True)
