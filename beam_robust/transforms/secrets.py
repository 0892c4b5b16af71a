"""Secrets that are read on the worker, and so stay out of the job graph."""

from __future__ import annotations

import os

from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from beam_robust.updates.keyring import Keyring

try:
    from apache_beam.utils.secret import Secret
except ImportError:

    class Secret:  # type: ignore[no-redef]
        """Stands in for Beam's class of this name, in versions of Beam that lack it."""

        def get_secret_bytes(self) -> bytes:
            raise NotImplementedError


FRESH_SECRET_BYTES = 32  # Twice the 128 bits of a SipHash key.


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


def as_secret(secret: Secret | bytes | None) -> Secret:
    """The one secret that all workers of a transform will share."""
    check_secret(secret)
    if _is_secret(secret):
        return secret
    return _LiteralSecret(os.urandom(FRESH_SECRET_BYTES) if secret is None else secret)


def open_keyring(secret: Secret) -> Keyring:
    if hasattr(secret, "get_bytes"):  # Where Beam can cache it, a secret manager is asked once.
        return Keyring(secret.get_bytes(cacheSecret=True))
    return Keyring(secret.get_secret_bytes())


def _is_secret(secret: object) -> bool:
    """By its method, since Beam has kept the class in different modules."""
    return callable(getattr(secret, "get_secret_bytes", None))
