"""Networks, distinct heavy hitters and limits in counts, by the command."""

import pytest

from beam_robust.cli.questions import SUBCOMMANDS, selections

LINE = '{} - - [04/Mar/2024:09:00:06 +0100] "GET {} HTTP/1.1" 200 368 "-" "curl/8.4.0"\n'
NETWORKS = "networks access.log --key client"
SCRAPERS = "heavy-hitters access.log --key client --distinct path"


@pytest.fixture
def log(tmp_path):
    visits = [(f"203.0.113.{host}", "/") for host in range(50)] + [("198.51.100.1", "/")] * 40
    visits += [("2001:db8::7", f"/page/{page}") for page in range(29)]
    visits.append(("2001:db8::7", "/" + "long" * 2500))
    (path := tmp_path / "access.log").write_text("".join(LINE.format(*each) for each in visits))
    return path


def listed(run):
    [report] = run.reports
    return [(hitter["key"], hitter["count"]) for hitter in report["hitters"]]


@pytest.mark.parametrize("runner", ["", "--runner=FnApiRunner"])
def test_the_botnet_and_the_scraper_are_found(cli, log, runner):
    found = listed(cli(f"{NETWORKS} --threshold 30% --format jsonl {runner}"))
    assert found == [("203.0.113.0/24", 50), ("198.51.100.1/32", 40)]
    assert listed(cli(f"{SCRAPERS} --top 1 --format jsonl {runner}")) == [("2001:db8::7", 30)]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{NETWORKS} --at-least 45 --lengths /16,/32", ["203.0.0.0/16", "whole network"]),
        (f"{SCRAPERS} --at-least 30", ["2001:db8::7", "different path values"]),
        ("heavy-hitters access.log --key client --at-least 40", ["198.51.100.1", "40 or more"]),
    ],
)
def test_the_table_and_the_page_show_the_keys_and_say_what_is_counted(cli, log, line, words):
    table = cli(f"{line} --html page.html").out
    for text in table, log.with_name("page.html").read_text():
        assert all(word in " ".join(text.split()) for word in words)


def test_a_client_that_is_no_address_is_a_bad_row(cli, tmp_path):
    (tmp_path / "hosts.csv").write_text("client\n192.0.2.7\nexample.org\n::1\n192.0.2.256\n")
    run = cli(line := "networks hosts.csv --key client --at-least 1 --format jsonl")
    assert run.status == 1 and "line 3" in run.err and "no IP address" in run.err
    assert listed(cli(f"{line} --skip-bad-rows")) == [("192.0.2.7/32", 1), ("::1/128", 1)]


def test_a_flag_of_plain_heavy_hitters_is_refused_beside_distinct(cli, log):
    run = cli(f"{SCRAPERS} --top 1 --p 2")
    assert run.status == 2 and "--p does not go with --distinct" in run.err


@pytest.mark.parametrize(
    ("line", "title"),
    [
        ("networks --threshold 5%", "Heavy networks at threshold 0.05, no deletions, proven"),
        ("heavy-hitters --distinct path --top 3", "Distinct heavy hitters at threshold 0.01"),
    ],
)
def test_plan_knows_both(cli, line, title):
    assert cli(f"plan {line}").out.startswith(title)


@pytest.mark.parametrize("command", SUBCOMMANDS)
def test_every_question_has_a_plan(cli, command):
    run = cli(f"plan {command} {''.join(selections(command)[:1])}")
    assert run.status == 0 and "Total" in run.out
