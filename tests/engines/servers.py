"""Starting and stopping the servers that `make test-engines` installs."""

import json
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
ENGINES = ROOT / ".engines"
PATIENCE = 240  # Seconds. Only a failing test waits this long.
REST_PORT = 8081  # Of the running Flink job. The tests have the network to themselves.
# These servers live for a minute or two, so the optimising compiler would cost more than it saves.
JAVA_FLAGS = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {PATIENCE} s for {what}")
        time.sleep(0.1)
    return outcome


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def serving(command, port, log):
    def listening():
        assert process.poll() is None, log.read_text()[-3000:]
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)
    try:
        wait_for(listening, f"the server that logs to {log}")
        yield
    finally:
        process.kill()
        process.wait()


@contextmanager
def flink_job_server(folder, savepoint=None):
    """Yields the addresses of the job service and of the expansion service.

    Beam passes ``--savepoint_path`` to a remote cluster only, so here Flink's own setting names it.
    """
    jobs, expansion = free_port(), free_port()
    (folder / "config.yaml").write_text(
        f"execution.checkpointing.dir: {(folder / 'checkpoints').as_uri()}\n"
        f"rest.bind-address: 127.0.0.1\nrest.bind-port: {REST_PORT}\n"
        + (f"execution.state-recovery.path: {savepoint.as_uri()}\n" if savepoint else "")
    )
    java = ["java", *JAVA_FLAGS, "-cp", ENGINES / "flink" / "*"]
    server = [*java, "org.apache.beam.runners.flink.FlinkJobServerDriver", f"--job-port={jobs}"]
    server += ["--expansion-port=0", "--artifact-port=0", f"--artifacts-dir={folder}"]
    server += ["--flink-master=[local]", f"--flink-conf-dir={folder}"]
    # Kafka's Java transforms run inside Flink, where by default they would need Docker.
    expander = [*java, "org.apache.beam.sdk.expansion.service.ExpansionService", str(expansion)]
    expander += ["--defaultEnvironmentType=EMBEDDED", "--experiments=use_deprecated_read"]
    with (
        serving(server, jobs, folder / "flink.log"),
        serving(expander, expansion, folder / "expansion.log"),
    ):
        yield f"localhost:{jobs}", f"localhost:{expansion}"


def flink_flags(jobs, folder, checkout=ROOT):
    """For a job with checkpoints, whose workers are processes that run the code of a checkout."""
    script = folder / f"worker-{checkout.name}"
    script.write_text(
        f'#!/bin/sh\ncd "{checkout}" && exec "{sys.executable}" -m tests.engines.worker "$@"\n'
    )
    script.chmod(0o755)
    return [
        "--runner=PortableRunner",
        f"--job_endpoint={jobs}",
        "--environment_type=PROCESS",
        f"--environment_config={json.dumps({'command': str(script)})}",
        "--sdk_location=container",
        "--parallelism=2",
        "--checkpointing_interval=2000",
        "--finish_bundle_before_checkpointing",
    ]


@contextmanager
def kafka_broker(folder):
    """Yields the broker's address."""
    port, controller = free_port(), free_port()
    settings = {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}",
        "controller.listener.names": "CONTROLLER",
        "log.dirs": folder / "data",
        "offsets.topic.replication.factor": 1,
        "offsets.topic.num.partitions": 1,
        "group.initial.rebalance.delay.ms": 0,
    }
    config = folder / "server.properties"
    config.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    java = ["java", *JAVA_FLAGS, "-cp", ENGINES / "kafka" / "*"]
    storage = ["kafka.tools.StorageTool", "format", "--cluster-id=beam-robust-test-kafka"]
    subprocess.run([*java, *storage, "--config", config], check=True, capture_output=True)
    with serving([*java, "kafka.Kafka", config], port, folder / "kafka.log"):
        yield f"127.0.0.1:{port}"
