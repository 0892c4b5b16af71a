import re

import numpy as np
import pytest

import beam_robust as br

STRICT = "--deletions matched --guarantee proven"


def test_the_parts_add_up_to_what_a_dense_monitor_holds(cli):
    out = cli("plan norm --error 10% --budget 400 --exact-keys 1000").out
    *parts, total = map(float, re.findall(r" (\d+\.\d\d)$", out, re.MULTILINE))
    monitor = br.RobustLpNorm(error=0.1, budget=400, exact_keys=1000)
    monitor.update_many(np.arange(5000), np.full(5000, 2**40))  # Large counts widen the counters.
    monitor.report()
    assert sum(parts) == pytest.approx(total, abs=0.03)
    assert total / 2 < monitor.nbytes / 1e6 <= total
    assert re.search(r"L2 norm +16 ", out)
    assert "400 paid reads" in out
    assert "can expect 100,000 reports" in out
    assert re.search(r"about [\d,]+ unit updates, or [\d,]+ records", " ".join(out.split()))
    assert "at most 1,000 keys" in out


@pytest.mark.parametrize("question", ["norm", "distinct", "heavy-hitters --threshold 0.25 --p 2"])
def test_proven_plans_are_shown_too(cli, question):
    run = cli(f"plan {question} --guarantee proven --budget 10")
    assert run.out.splitlines()[0].endswith(", proven")
    assert "unit updates" in " ".join(run.out.split())
    assert "Per key" not in run.out


def test_the_allowance_of_a_key_is_stated_where_it_can_come_before_the_budget(cli):
    assert "one key 100 times" in cli("plan heavy-hitters --threshold 5% --p 2").out
    assert "Per key" not in cli("plan heavy-hitters --threshold 5% --p 2 --budget 50").out


def test_a_plan_that_does_not_fit_names_settings_that_do(cli):
    run = cli("plan norm --max-memory 3MB")
    assert (run.status, run.out) == (1, "")
    assert "the nearest settings that fit are --error " in run.err


@pytest.mark.parametrize("line", ["plan", "plan heavy-hitters", "plan distinct --p 1"])
def test_wrong_usage_is_refused(cli, line):
    assert cli(line).status == 2


@pytest.mark.parametrize(
    ("line", "title", "budget"),
    [
        ("heavy-hitters --top 3 --deletions none", "threshold 0.001, no deletions, proven", False),
        ("heavy-hitters --top 3 --deletions matched", "0.01, matched deletions, calibrated", True),
        (f"heavy-hitters --top 3 {STRICT} --universe ipv4", "proven", False),
        ("distinct --deletions none", "no deletions, proven", False),
        ("norm --p 1 --deletions matched", "matched deletions, proven", False),
    ],
)  # fmt: skip
def test_the_deletions_choose_the_plan(cli, line, title, budget):
    out = cli(f"plan {line}").out
    assert out.splitlines()[0].endswith(title)
    assert ("paid reads" in out) == budget != ("None is needed" in out)


def test_a_limit_lasts_for_the_traffic_that_the_plan_states(cli):
    flags = "--at-least 7 --threshold 0.5 --exact-keys 10 --deletions none"
    assert "sum to at most 38 in size" in " ".join(cli(f"plan heavy-hitters {flags}").out.split())
    monitor = br.RobustHeavyHitters(0.5, at_least=7, exact_keys=10, deletions="none")
    monitor.update_many(range(11), [6] * 6 + [1] * 2 + [0] * 3)
    assert monitor.report().guarantee != "exhausted"
    monitor.update_many(range(11), [1] * 6 + [0] * 2 + [1] * 3)  # Half of the rows reach 7.
    assert (monitor.report().total, monitor.report().guarantee) == (47, "exhausted")
