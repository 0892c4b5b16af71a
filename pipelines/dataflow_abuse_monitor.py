"""The abuse monitor from Pub/Sub to BigQuery. docs/deployment.md has the command for Dataflow.

It needs ``apache-beam[gcp]``. Its graph is built and checked by the tests, but it has never run on
Dataflow. A message's event time is when it was published. Unknown arguments are pipeline options.
"""

from __future__ import annotations

import argparse

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.utils.secret import GcpSecret

import beam_robust as br
from pipelines import abuse


def build(argv: list[str] | None = None) -> beam.Pipeline:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--subscription", required=True, help="projects/P/subscriptions/S")
    parser.add_argument("--table", required=True, help="P:DATASET.TABLE; also TABLE_dead_letters")
    parser.add_argument("--secret_version", required=True, help="projects/P/secrets/S/versions/N")
    parser.add_argument("--id_label", default="id", help="the attribute that names a message")
    abuse.add_arguments(parser)
    arguments, flags = parser.parse_known_args(argv)

    pipeline = beam.Pipeline(options=PipelineOptions(flags, streaming=True))
    # Without the label, a message that its publisher retried would be counted twice.
    messages = pipeline | beam.io.ReadFromPubSub(
        subscription=arguments.subscription, id_label=arguments.id_label
    )
    monitor = abuse.FindAbusers(arguments, GcpSecret(arguments.secret_version))
    reports, dead_letters = messages | monitor
    _ = reports | "WriteReports" >> beam.io.WriteToBigQuery(
        arguments.table, schema=br.BIGQUERY_SCHEMA
    )
    _ = dead_letters | "WriteDeadLetters" >> beam.io.WriteToBigQuery(
        f"{arguments.table}_dead_letters", schema="element:STRING,reason:STRING"
    )
    return pipeline


if __name__ == "__main__":
    build().run()
