import json
import logging
from pathlib import Path

import pyarrow as pa
import pytest
from apache_beam.yaml import main

import beam_robust as br
from beam_robust.transforms import yaml
from tests.transforms.harness import EMBEDDED, SECRET, run

EXAMPLE = Path(__file__).parents[2] / "pipelines" / "open_connections.yaml"


def test_the_example_reports_each_site_and_sets_the_bad_row_aside(caplog):
    with caplog.at_level(logging.INFO):
        main.run([f"--yaml_pipeline_file={EXAMPLE}", *EMBEDDED])
    logged = [json.loads(line) for line in caplog.messages if line.startswith("{")]
    heavy = {
        (row["stream"], row["time"]): {hitter["key"]: hitter["count"] for hitter in row["hitters"]}
        for row in logged
        if "hitters" in row
    }
    assert heavy == {
        ("shop", 60): {"192.0.2.7": 9},
        ("shop", 120): {"192.0.2.1": 1},
        ("blog", 60): {"192.0.2.1": 2},
    }
    (error,) = (row for row in logged if "msg" in row)
    assert "at=80" in error["element"]
    assert "key None" in error["msg"]


def test_a_secret_is_read_from_a_file_or_a_variable(tmp_path, monkeypatch):
    (tmp_path / "secret").write_bytes(SECRET)
    monkeypatch.setenv("TEST_SECRET", SECRET.decode())
    times = pa.array([0, 1, 1] * 3333, pa.timestamp("s"))
    keys, options = [pa.table({"key": range(9999), "time": times})], {"exact_keys": 64, "every": 1}
    _, report = run(keys, br.LpNorm.Globally(secret=SECRET, **options)).reports
    assert report.guarantee == "calibrated"
    for secret in {"secret_file": str(tmp_path / "secret")}, {"secret_env": "TEST_SECRET"}:
        assert run(keys, yaml.LpNorm(**secret, **options)).reports[1].value == report.value


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"secret": "hunter2"}, "^give the secret by one of secret_file and secret_env"),
        ({"secret_file": "a", "secret_env": "B"}, "one of secret_file and secret_env"),
        ({"error_handling": {"output": "errors", "threshold": 0.1}}, "only the name of an output"),
    ],
)
def test_a_bad_config_is_refused(config, message):
    with pytest.raises(ValueError, match=message):
        yaml.DistinctCount(**config)
