"""`--live --metrics`, scraped over loopback and read by Prometheus's parser."""

import json
import re
import socket
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import pytest
from prometheus_client.openmetrics import parser as openmetrics
from prometheus_client.parser import text_string_to_metric_families

from beam_robust.cli import metrics, units
from tests.cli.following import NOON, eventually


@pytest.fixture
def served(live, capsys):
    """Gives the pipe, and a function that waits for some rows and then scrapes."""

    @contextmanager
    def served(line):
        with live(f"{line} --live --metrics 0 --output out.jsonl") as send:
            port = eventually(lambda: re.search(r"127.0.0.1:(\d+)/", capsys.readouterr().err))[1]
            yield send, lambda **options: scrape(int(port), **options)

    return served


def scrape(port, strict=False):
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        accept = "application/openmetrics-text; version=1.0.0" if strict else "text/plain"
        connection.request("GET", "/metrics", headers={"Accept": accept})
        text = connection.getresponse().read().decode()
    parse = openmetrics.text_string_to_metric_families if strict else text_string_to_metric_families
    samples = [sample for family in parse(text) for sample in family.samples]
    series = {
        (
            sample.name.removeprefix("beam_robust_"),
            *dict(sorted(sample.labels.items())).values(),
        ): sample.value
        for sample in samples
    }
    assert len(series) == len(samples)
    return series


def named(series, name):
    return {labels[1:]: value for labels, value in series.items() if labels[0] == name}


def test_it_serves_the_latest_report_and_the_counts_of_rows(served):
    flags = "--key k --time t --at-least 2 --window 1h --lateness 1s --skip-bad-rows --state counts"
    with served(f"heavy-hitters - {flags}") as (send, scrape):
        assert scrape()["rows_read_total",] == 0
        send(f"k,t\na,{NOON}\na,{NOON}\nb,{NOON}\nb,soon\nc,{NOON + 3700}\n")
        eventually(lambda: ("value", "") in scrape())
        send(f"d,{NOON}\n")
        eventually(lambda: scrape()["rows_late_total",])
        series = scrape()
    assert [series[f"rows_{name}_total",] for name in ("read", "bad", "late")] == [5, 1, 1]
    assert (series["value", ""], series["unlisted", ""]) == (3, 1)
    assert (
        series["window_start_timestamp_seconds", ""] == NOON < series["stored_timestamp_seconds",]
    )
    assert named(series, "key_low") == {("a", "", "false"): 2}
    assert series["guarantee", "exact", ""] == series["reports_total", "exact"] == 1
    assert sum(named(series, "guarantee").values()) == 1


@pytest.mark.parametrize("strict", [False, True])
def test_hostile_keys_stay_one_series_each(served, strict):
    keys = ['a"} 1\nup{job="x', "\\", "a\\nb", "a\nb", "'a\\nb'", "", "\0\r\x1b[2J", "é", "e\u0301"]
    keys += ["# EOF", "{,}=", "a\u2028b", "W" * 5000 + "a", "W" * 5000 + "b"]
    rows = [{"k": key, "s": key, "n": n} for n, key in enumerate(keys, 1)]
    flags = "--key k --by s --delta n --top 3 --every 50ms"
    with served(f"heavy-hitters - {flags}") as (send, scrape):
        send("".join(json.dumps(row) + "\n" for row in rows))
        eventually(lambda: len(named(scrape(), "key_high")) == len(rows))
        found = named(scrape(strict=strict), "key_high")
    assert sorted(found.values()) == [row["n"] for row in rows]
    assert all(key == stream and key.isprintable() and len(key) <= 200 for key, stream, _ in found)


def test_the_series_are_bounded_and_the_largest_streams_share_them(served, monkeypatch):
    monkeypatch.setattr(metrics, "MOST_STREAMS", 4)
    monkeypatch.setattr(metrics, "MOST_KEYS", 8)
    rows = [f"s{stream},k{key}\n" for stream in range(30) for key in range(stream + 1)]
    with served("heavy-hitters - --key k --by s --top 20 --every 50ms") as (send, scrape):
        send("s,k\n" + "".join(rows))
        eventually(lambda: scrape().get(("value", "s29")) == 30)
        series = scrape()
    largest = ["s26", "s27", "s28", "s29"]
    assert named(series, "listed") == {(stream,): 20 for stream in largest}
    assert sorted(stream for _, stream, _ in named(series, "key_low")) == sorted(largest * 2)
    assert series["reports_total", "exact"] >= 30


def test_a_closed_window_is_no_longer_served(served):
    with served("distinct - --key k --by s --time t --window 1h") as (send, scrape):
        send(f"k,s,t\na,old,{NOON}\na,new,{NOON + 3600}\n")
        eventually(lambda: ("value", "old") in scrape())
        send(f"a,new,{NOON + 7200}\n")
        eventually(lambda: named(scrape(), "value") == {("new",): 1})


def test_a_port_in_use_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        run = cli(f"distinct sales.csv --live --key item --metrics {port}")
    assert run.status == 1 and f"cannot listen on 127.0.0.1:{port}: Address already" in run.err


def test_the_host_is_loopback_unless_named(cli):
    spelled = ["9100", ":9100", "0.0.0.0:9100", "[::1]:9100"]
    assert [units.address(text)[0] for text in spelled] == [*["127.0.0.1"] * 2, "0.0.0.0", "::1"]
    for text in "65536", "localhost", "::1:9100":
        assert "is not a port" in cli(f"distinct - --live --key k --metrics {text}").err
