"""What the abuse monitor reports if it starts while connections are open."""

import argparse
import json

from pipelines import abuse
from tests.transforms.harness import SECRET, run, timed


def messages(time, event, clients):
    return [(time, json.dumps({"client": client, "event": event}).encode()) for client in clients]


def rows_of(events, *flags):
    abuse.add_arguments(parser := argparse.ArgumentParser())
    arguments = parser.parse_args(["--threshold=0.1", "--budget=10", "--exact_keys=64", *flags])
    rows = run(timed(events), abuse.FindAbusers(arguments, SECRET)).reports
    return sorted(rows, key=lambda row: row["time"])


EARLIER = ["early"] * 200
CROWD = [f"10.0.0.{number}" for number in range(250)]
EVENTS = [*messages(1, "close", EARLIER), *messages(61, "open", CROWD + ["heavy"] * 100)]


def listed(row):
    return [(hitter["key"], hitter["count"] > 0) for hitter in row["hitters"]]


def test_closes_without_their_opens_withdraw_the_label_of_the_sketch():
    rows = rows_of(EVENTS, "--deletions=matched")
    assert [row["guarantee"] for row in rows] == ["exact", "exhausted"]


def test_an_open_for_each_earlier_connection_keeps_the_label():
    _, row = rows_of([*messages(0, "open", EARLIER), *EVENTS], "--deletions=matched")
    assert (row["guarantee"], row["total"], listed(row)) == ("proven", 350, [("heavy", True)])


def test_by_default_it_reports_the_change_since_the_start():
    _, row = rows_of(EVENTS)
    assert (row["guarantee"], listed(row)) == ("proven", [("early", False), ("heavy", True)])


def test_a_report_with_long_names_fits_the_messages_of_kafka():
    clients = [f"{number:02}" + "\x01" * 8000 for number in range(30)]
    (row,) = rows_of(messages(1, "open", clients), "--threshold=0.02")
    encoded = [message for _, message in abuse.as_messages(row)]
    assert max(map(len, encoded)) < 10**6 < len(json.dumps(row))
    parts = list(map(json.loads, encoded))
    assert [(part["part"], part["parts"]) for part in parts] == [(1, 2), (2, 2)]
    assert sorted(hitter["key"] for part in parts for hitter in part["hitters"]) == clients
