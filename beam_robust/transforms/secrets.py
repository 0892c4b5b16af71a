"""Secrets that are read or drawn on a worker, and so stay out of the job graph."""

from __future__ import annotations

import os
from weakref import WeakSet

import apache_beam as beam
from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from beam_robust.transforms.runner_options import has_checkpoints, runner_options
from beam_robust.updates.keyring import SECRET_BYTES, Keyring

try:
    from apache_beam.utils.secret import Secret
except ImportError:

    class Secret:  # type: ignore[no-redef]
        """Stands in for Beam's class of this name, in versions of Beam that lack it."""

        def get_secret_bytes(self) -> bytes:
            raise NotImplementedError


_CHECK_BYTES = 8
# The ends of their names.
_LOCAL_RUNNERS = ("DirectRunner", "FnApiRunner", "PrismRunner", "InteractiveRunner")
_with_named_secret: WeakSet[beam.Pipeline] = WeakSet()


class FileSecret(Secret):
    """A secret that each worker reads from a file, so that it stays out of the job graph.

    Args:
        path: A file on any file system that Beam reads. All its bytes are the secret: nothing is
            stripped or decompressed. If it cannot be read, the worker's first bundle fails.

    >>> import beam_robust as br
    >>> top = br.HeavyHitters.Globally(0.01, secret=br.FileSecret("/etc/sketch/secret"))
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__()
        self.path = os.fspath(path)

    def get_secret_bytes(self) -> bytes:
        """Read the file. Raises what its file system raises."""
        with FileSystems.open(self.path, compression_type=CompressionTypes.UNCOMPRESSED) as file:
            return bytes(file.read())


class EnvSecret(Secret):
    """A secret that each worker reads from its environment, so that it stays out of the job graph.

    Args:
        name: The variable. It must hold the same value on every worker.

    >>> import beam_robust as br
    >>> top = br.HeavyHitters.Globally(0.01, secret=br.EnvSecret("SKETCH_SECRET"))
    """

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name

    def get_secret_bytes(self) -> bytes:
        """Read the variable. Raises `ValueError` if it is unset or empty."""
        if not os.environ.get(self.name):
            raise ValueError(
                f"the environment variable {self.name!r} is not set on this worker; "
                "set it to the same secret on every worker"
            )
        return os.fsencode(os.environ[self.name])


class _LiteralSecret(Secret):
    def __init__(self, secret: bytes) -> None:
        super().__init__()
        self._secret = secret

    def get_secret_bytes(self) -> bytes:
        return self._secret


def check_secret(secret: object) -> None:
    """Refuse a bad literal now. A `Secret` is not touched until a worker needs it."""
    if isinstance(secret, bytes):
        Keyring(secret)
    elif secret is not None and not _is_secret(secret):
        raise TypeError(
            f"secret is a {type(secret).__name__}; give bytes, or a Beam Secret such as "
            "FileSecret(path) or EnvSecret(name)"
        )


def as_secret(secret: Secret | bytes) -> Secret:
    check_secret(secret)
    return _LiteralSecret(secret) if isinstance(secret, bytes) else secret


def salt_for(pipeline: beam.Pipeline) -> str:
    """What keeps the hashes of the query that is being added apart from those of the others.

    Two named secrets may be one and the same, which only a worker could tell. So every query with
    a named secret, but the first of its pipeline, mixes its label into its hashes.
    """
    if pipeline in _with_named_secret:
        return str(pipeline.transforms_stack[-1].full_label)
    _with_named_secret.add(pipeline)
    return ""


def draw_seal(updates: beam.PCollection) -> beam.PCollection:
    """The seal of a secret that a worker draws, as the one element of a collection."""
    runner = type(updates.pipeline.runner).__name__
    options = runner_options(updates.pipeline)
    is_streaming = not updates.is_bounded or options.get("streaming") or has_checkpoints(options)
    # Flink fails at every checkpoint of a side input, and Dataflow's updates are untried.
    if is_streaming and not runner.endswith(_LOCAL_RUNNERS):
        raise ValueError(
            f"a streaming job on {runner} must name its secret, or it could not be updated or "
            "resumed; give secret=FileSecret(path), secret=EnvSecret(name) or a Beam Secret"
        )
    start = updates.pipeline | "Start" >> beam.Impulse().with_output_types(bytes)
    return start | "DrawSecret" >> beam.Map(new_seal).with_output_types(bytes)


def new_seal(_: bytes = b"") -> bytes:
    secret = os.urandom(SECRET_BYTES)
    return Keyring(secret).check + secret


class StepSecret:
    """The secret of a transform, as one of its steps comes to know it on a worker.

    Whatever travels between the steps or waits in state carries a *seal*: the secret's check value,
    followed by the secret itself if it was drawn. A step opens a named secret by itself, and learns
    a drawn one from the first seal that it sees. Timers and CombineFns take no side inputs.
    """

    def __init__(self, named: Secret | None) -> None:
        self._keyring = None if named is None else open_keyring(named)
        self.seal = b"" if self._keyring is None else self._keyring.check

    @property
    def keyring(self) -> Keyring:
        assert self._keyring is not None, "a drawn secret is known only once a seal is accepted"
        return self._keyring

    def accept(self, seal: bytes) -> None:
        """Raise unless this is the seal of the step's secret. State that has none was named."""
        if self._keyring is None and (drawn := seal[_CHECK_BYTES:]):
            self._keyring, self.seal = Keyring(drawn), seal
        was_named = not seal and len(self.seal) == _CHECK_BYTES
        if not (was_named or (seal and seal == self.seal)):
            raise ValueError(
                "the job's state was made under a different secret; go back to the secret that "
                "the job was started with, or drain it and start a new job"
            )


def open_keyring(secret: Secret) -> Keyring:
    if hasattr(secret, "get_bytes"):  # Where Beam can cache it, a secret manager is asked once.
        return Keyring(secret.get_bytes(cacheSecret=True))
    return Keyring(secret.get_secret_bytes())


def _is_secret(secret: object) -> bool:
    """By its method, since Beam has kept the class in different modules."""
    return callable(getattr(secret, "get_secret_bytes", None))
