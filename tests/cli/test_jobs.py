"""The jobs that people come for, each against a Counter. test_live.py follows a log."""

import json
import random
import re
import shlex
from collections import Counter, defaultdict
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

ROOT = Path(__file__).parents[2]
NOON = 1_704_110_400


def counts(report):
    return {hitter["key"]: hitter["count"] for hitter in report["hitters"]}


def assert_top(report, truth, k):
    """Keys that tie for the last place may be chosen in any way."""
    sizes = [count for _, count in truth.most_common()]
    assert report["guarantee"] == "exact"
    assert list(counts(report).values()) == sizes[:k]
    assert counts(report).items() <= truth.items()


@pytest.fixture
def skewed():
    chance = random.Random(0)
    return lambda: min(int(chance.paretovariate(0.6)), 250)


def test_the_top_clients_of_an_access_log(cli, skewed):
    clients = [f"192.0.2.{skewed()}" for _ in range(2000)]
    line = '{} - - [04/Mar/2024:09:00:06 +0100] "GET /a HTTP/1.1" 200 368 "-" "curl/8.4.0"\n'
    Path("access.log").write_text("".join(map(line.format, clients)))
    [report] = cli("heavy-hitters access.log --key client --top 10 --format jsonl").reports
    assert_top(report, Counter(clients), 10)


def as_in_the_guide(cli, flag, lines):
    [command] = re.findall(rf"^beam-robust .*{flag} .*", (ROOT / "docs/guide.md").read_text(), re.M)
    _, question, path, *flags = shlex.split(command)
    Path(path).parent.mkdir(parents=True)
    Path(path).write_text("\n".join(lines))
    [report] = cli(f"{question} {path} --format jsonl", *flags).reports
    return report


def test_the_clients_with_most_errors(cli):
    lines = (ROOT / "pipelines/data/access.log").read_text().splitlines()
    truth = Counter(words[0] for words in map(str.split, lines) if int(words[8]) >= 400)
    assert_top(as_in_the_guide(cli, "--where 'status>=400'", lines), truth, 10)


def test_failed_logins_by_address_whatever_the_user_is_called(cli):
    lines = (ROOT / "pipelines/data/auth.log").read_text().splitlines()
    forged = "sshd[1]: Failed password for x from 6.6.6.6 port 1 ssh2"
    lines += [
        f"Mar  4 09:01:00 shop sshd[7]: Failed password for {forged} from 2001:db8::1 port 2 ssh2",
        f"Mar  4 09:01:00 shop sshd[7]: Received disconnect from 2001:db8::1 port 2:11: {forged}",
    ] * 9
    truth = Counter(words[-4] for words in map(str.split, lines) if words[5] == "Failed")
    assert_top(as_in_the_guide(cli, "address.*--pattern", lines), truth, 10)


def test_the_flows_with_most_bytes(cli, skewed):
    flows = [(f"10.0.0.{skewed()}", 80 * skewed(), 40 + n) for n in range(2000)]
    rows = [("source", "port", "bytes"), *flows]
    Path("flows.csv").write_text("".join("{},{},{}\n".format(*row) for row in rows))
    truth = Counter()
    for source, port, size in flows:
        truth[f"{source},{port}"] += size
    line = "heavy-hitters flows.csv --key source,port --delta bytes --top 10 --format jsonl"
    assert_top(cli(line).reports[0], truth, 10)


def test_the_common_names_of_a_table_from_its_changes(cli, skewed):
    table, changes = {}, []
    for n in range(2000):
        before, after = table.pop(n % 700, None), {"id": n % 700, "name": f"n{skewed()}"}
        op = "c" if before is None else "ud"[n % 3 == 0]
        if op != "d":
            table[n % 700] = after
        changes.append({"before": before, "after": table.get(n % 700), "op": op, "ts_ms": n})
    Path("changes.jsonl").write_text("".join(json.dumps(change) + "\n" for change in changes))
    truth = Counter(row["name"] for row in table.values())
    line = "heavy-hitters changes.jsonl --key name --op op --threshold 1% --format jsonl"
    [report] = cli(line).reports
    assert counts(report) == {name: n for name, n in truth.items() if n >= 0.01 * len(table)}


@pytest.mark.parametrize("runner", ["", "--runner=FnApiRunner"])
def test_the_clients_of_each_region_in_sliding_windows(cli, skewed, runner):
    truth = defaultdict(set)
    for region in ("eu", "us"):
        visits = [(skewed(), NOON + 37 * n % 5000) for n in range(300)]
        folder = Path(f"lake/dt=2024-01-01/region={region}")
        folder.mkdir(parents=True)
        clients, times = zip(*visits, strict=True)
        columns = {"client": clients, "time": pa.array(times, pa.timestamp("s"))}
        pq.write_table(pa.table(columns), folder / "part-0.parquet")
        for client, time in visits:
            for start in range(time // 300 * 300, time - 3600, -300):
                truth[start, start + 3600, region].add(client)
    Path("lake/_SUCCESS").touch()
    line = "distinct lake/ --key client --by region --time time --window 1h --slide 5m"
    reports = cli(f"{line} --format jsonl {runner}").reports
    assert [((r["window_start"], r["window_end"], r["stream"]), r["value"]) for r in reports] == [
        (place, len(clients)) for place, clients in sorted(truth.items())
    ]
