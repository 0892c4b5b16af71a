"""The Dataflow job as far as it goes with no network: its graph, and what it would store."""

import argparse
import json
import shutil
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from unittest import mock

import apache_beam as beam
import pytest
from apache_beam.io.gcp.bigquery_tools import get_bq_tableschema
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability import common_urns
from apache_beam.portability.api import beam_runner_api_pb2 as model
from apache_beam.runners.pipeline_utils import validate_pipeline_graph
from apache_beam.utils.secret import GcpSecret

import beam_robust as br
from pipelines import abuse, dataflow_abuse_monitor
from tests.engines.servers import ROOT
from tests.transforms import harness
from tests.transforms.graph import decoded
from tests.transforms.streaming.stages import Stages

VERSION = "projects/example/secrets/sketch/versions/1"
NAMED = GcpSecret(VERSION)
ARGUMENTS = [
    "--subscription=projects/example/subscriptions/connections",
    "--table=example:abuse.reports",
    f"--secret_version={VERSION}",
    "--runner=DataflowRunner",
    "--project=example",
    "--region=europe-west1",
    "--temp_location=gs://example/temp",
    # Beam then looks for no credentials and no bucket, and stops just before it would submit.
    "--dry_run=true",
    "--no_auth",
]
LOAD_EVERY_DOFN = """
import sys
from apache_beam.internal import pickler
from apache_beam.portability.api import beam_runner_api_pb2 as model
import beam_robust

graph = model.Pipeline.FromString(sys.stdin.buffer.read())
for transform in graph.components.transforms.values():
    if transform.spec.urn == "beam:transform:pardo:v1":
        do_fn = model.ParDoPayload.FromString(transform.spec.payload).do_fn
        if do_fn.urn == "beam:dofn:pickled_python_info:v1":
            pickler.loads(do_fn.payload)
            print(transform.unique_name)
print(beam_robust.__file__)
"""


@contextmanager
def offline():
    refusal = AssertionError("building the graph must not use the network")
    with (
        mock.patch("socket.getaddrinfo", side_effect=refusal) as look_up,
        mock.patch("socket.socket.connect", side_effect=refusal) as connect,
        mock.patch.object(GcpSecret, "get_secret_bytes", return_value=harness.SECRET) as fetch,
    ):
        yield
    assert not (look_up.called or connect.called or fetch.called)


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    checkout = tmp_path_factory.mktemp("checkout")  # Building a package litters its folder.
    shutil.copytree(ROOT / "beam_robust", checkout / "beam_robust")
    for name in "setup.py", "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, checkout)
    with offline():
        pipeline = dataflow_abuse_monitor.build([*ARGUMENTS, f"--setup_file={checkout}/setup.py"])
        return pipeline.run().job.proto_pipeline


def test_the_graph_is_valid_and_under_10_mb(graph):
    validate_pipeline_graph(graph)
    urns = {transform.spec.urn for transform in graph.components.transforms.values()}
    assert common_urns.composites.PUBSUB_READ.urn in urns
    assert common_urns.requirements.REQUIRES_STATEFUL_PROCESSING.urn in graph.requirements
    print(f"The graph has {graph.ByteSize():,} bytes.")
    assert graph.ByteSize() < 10_000_000


def test_pubsub_drops_a_message_that_was_published_twice(graph):
    steps = graph.components.transforms.values()
    (read,) = (step for step in steps if step.spec.urn == common_urns.composites.PUBSUB_READ.urn)
    assert model.PubSubReadPayload.FromString(read.spec.payload).id_attribute == "id"


def graph_of(query):
    with offline():
        pipeline = beam.Pipeline(options=PipelineOptions(ARGUMENTS[3:], streaming=True))
        _ = pipeline | beam.io.ReadFromPubSub(subscription=ARGUMENTS[0].split("=")[1]) | query
        return pipeline.run().job.proto_pipeline


def test_a_streaming_job_must_name_its_secret():
    with pytest.raises(ValueError, match="on DataflowRunner must name its secret"):
        graph_of(br.HeavyHitters.Globally(0.01, every=60))


def test_a_plan_whose_reports_cannot_fit_is_refused():
    with pytest.raises(ValueError, match="an element on Dataflow must stay under"):
        graph_of(br.HeavyHitters.Globally(0.000004, every=60, deletions="none", secret=NAMED))


@pytest.mark.parametrize("deletions", ["any", "matched", "none"])
def test_the_graph_is_valid_for_each_kind_of_deletions(deletions):
    graph = graph_of(
        br.HeavyHitters.Globally(0.01, every=60, deletions=deletions, final=True, secret=NAMED)
    )
    validate_pipeline_graph(graph)
    assert common_urns.requirements.REQUIRES_STATEFUL_PROCESSING.urn in graph.requirements


def test_the_graph_names_the_secret_and_does_not_hold_it(graph):
    contents = decoded(graph)
    assert VERSION.encode() in contents
    assert harness.SECRET not in contents
    assert b"RawSecret" not in contents


def test_a_worker_needs_only_the_staged_package(graph, tmp_path):
    (package,) = {
        path
        for environment in graph.components.environments.values()
        for artifact in environment.dependencies
        if (path := model.ArtifactFilePayload.FromString(artifact.type_payload).path).endswith("gz")
    }
    with tarfile.open(package) as archive:
        archive.extractall(tmp_path)
    (staged,) = tmp_path.iterdir()
    command, stored = [sys.executable, "-c", LOAD_EVERY_DOFN], graph.SerializeToString()
    worker = subprocess.run(command, cwd=staged, input=stored, capture_output=True)
    assert worker.returncode == 0, worker.stderr.decode()
    assert b"FlatMap(_parse)" in worker.stdout
    assert str(staged).encode() in worker.stdout


@pytest.mark.parametrize(
    "flags", [[], ["--threshold=0.0005", "--deletions=matched"]], ids=["default", "many keys"]
)
def test_no_value_nears_80_mb_and_no_commit_passes_100_mb(flags):
    abuse.add_arguments(parser := argparse.ArgumentParser())
    query = abuse.FindAbusers(parser.parse_args(flags), harness.SECRET)._query
    query.shards = 1  # The worst case.
    stages = Stages(query)
    assert stages.job.plan.table_bytes > 80e6
    longest = [(f"{number:08192}", 1) for number in range(12_000)]  # 98 MB.
    heavy = [(key, 10**6) for key, _ in longest[: int(1 / query._options["threshold"]) - 10]]
    crowd = [(f"10.{number}", 1) for number in range(4_000_000)]  # 96 MB as a list.
    reports = [report for updates in (longest, heavy, crowd) for report in stages.tick(updates)]
    assert [report.guarantee for report in reports] == ["exact", "exact", "proven"]
    assert len(reports[-1].hitters) == len(heavy)
    print("Largest value and commit:", stages.meter.largest_value, stages.meter.largest_commit)
    assert stages.meter.largest_value < 40e6
    assert stages.meter.largest_commit < 100e6


def test_the_json_and_bigquery_sinks_take_the_rows(tmp_path):
    with beam.Pipeline(options=PipelineOptions(harness.EMBEDDED)) as pipeline:
        reports = pipeline | beam.Create([("a", 3), (7, -1)]) | br.HeavyHitters.Globally(0.5)
        rows = reports | br.ToRows(beam_schema=True)
        _ = rows | beam.io.WriteToJson(str(tmp_path / "rows"))
    (path,) = tmp_path.glob("rows*")
    row = json.loads(path.read_text())
    assert (row["total"], row["hitters"][0]) == (2, ["a", "str", 3, 3, 3])
    assert [field.name for field in get_bq_tableschema(br.BIGQUERY_SCHEMA).fields] == list(row)
