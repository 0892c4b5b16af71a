"""The abuse monitor from Kafka to Kafka. docs/deployment.md has the command for Flink.

A message's event time is when the broker stored it, so the topic needs the setting
``message.timestamp.type=LogAppendTime``. Unknown arguments are Beam pipeline options.
"""

from __future__ import annotations

import argparse
from typing import Any

import apache_beam as beam
from apache_beam.io.kafka import ReadFromKafka, WriteToKafka
from apache_beam.options.pipeline_options import PipelineOptions

import beam_robust as br
from pipelines import abuse


def build(argv: list[str] | None = None) -> tuple[beam.PCollection, beam.PCollection]:
    """The pipeline's messages, and its rows of reports."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--brokers", required=True, help="HOST:PORT")
    parser.add_argument("--topic", required=True, help="also TOPIC-reports, TOPIC-dead-letters")
    parser.add_argument("--secret_file", required=True, help="a path that every worker can read")
    parser.add_argument("--expansion_service", help="HOST:PORT; by default Beam downloads one")
    parser.add_argument(
        "--timestamps", choices=["LogAppendTime", "CreateTime"], default="LogAppendTime",
        help="the topic's; with CreateTime, reports wait until every partition has had a message",
    )  # fmt: skip
    abuse.add_arguments(parser)
    arguments, flags = parser.parse_known_args(argv)
    brokers = {"bootstrap.servers": arguments.brokers}

    pipeline = beam.Pipeline(options=PipelineOptions(flags, streaming=True))
    records = pipeline | ReadFromKafka(
        {**brokers, "auto.offset.reset": "earliest", "isolation.level": "read_committed"},
        [arguments.topic],
        timestamp_policy=arguments.timestamps,
        expansion_service=arguments.expansion_service,
    )
    monitor = abuse.FindAbusers(arguments, br.FileSecret(arguments.secret_file))
    messages = records | beam.Values()
    reports, dead_letters = messages | monitor
    for name, rows in ("reports", reports), ("dead-letters", dead_letters):
        encode = beam.FlatMap(abuse.as_messages)
        write = WriteToKafka(
            brokers, f"{arguments.topic}-{name}", expansion_service=arguments.expansion_service
        )
        encoded = rows | f"Encode {name}" >> encode.with_output_types(tuple[bytes, bytes])
        _: Any = encoded | f"Write {name}" >> write
    return messages, reports


if __name__ == "__main__":
    build()[0].pipeline.run().wait_until_finish()
