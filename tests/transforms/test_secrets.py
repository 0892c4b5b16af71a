import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.display import DisplayData

import beam_robust as br
from beam_robust.transforms.secrets import open_keyring
from tests.transforms.graph import decoded
from tests.transforms.harness import BUNDLE_BASED, SECRET, run, streamed

TABLE = pa.table({"key": range(4000), "time": pa.array([0, 1] * 2000, pa.timestamp("s"))})


@pytest.fixture
def secrets(tmp_path, monkeypatch):
    (tmp_path / "secret.gz").write_bytes(SECRET)
    monkeypatch.setenv("TEST_SECRET", SECRET.decode())
    return [br.FileSecret(tmp_path / "secret.gz"), br.EnvSecret("TEST_SECRET")]


def norm(secret):
    return br.LpNorm.Globally(every=1, exact_keys=64, budget=5, secret=secret)


def graph_of(secret):
    pipeline = beam.Pipeline(options=PipelineOptions(BUNDLE_BASED))
    for name, source in ("bounded", beam.Create([])), ("unbounded", streamed([])):
        _ = pipeline | name >> source | f"{name} norm" >> norm(secret)
    return decoded(pipeline.to_runner_api())


def test_the_same_secret_from_anywhere_gives_the_same_reports(secrets):
    literal, *others, different = (run([TABLE], norm(s)).reports for s in [SECRET, *secrets, b"x"])
    assert others == [literal, literal]
    assert different != literal


def test_only_a_literal_secret_is_in_the_job_graph(secrets):
    assert SECRET in graph_of(SECRET)
    for secret in secrets:
        open_keyring(secret)
        assert SECRET not in graph_of(secret)


def test_a_secret_is_not_shown():
    query = norm(SECRET)
    shown = {item.key: item.value for item in DisplayData.create_from(query).items}
    assert shown["every"] == "1.0"
    assert SECRET.decode() not in f"{shown} {query} {query!r}"


def test_a_missing_variable_is_named(monkeypatch):
    monkeypatch.delenv("TEST_SECRET", raising=False)
    with pytest.raises(ValueError, match="'TEST_SECRET' is not set"):
        br.EnvSecret("TEST_SECRET").get_secret_bytes()
