"""Machine code on disk, tied to the source that it was compiled from.

Numba's own cache watches only the file that defines a kernel. After an upgrade that changed a
helper in another file it would run the old code, and workers could then disagree on the hashes.
"""

from __future__ import annotations

import hashlib
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_ROOT = Path(__file__).parent
_IMPORT = re.compile(rb"^from beam_robust([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class KernelCache(FunctionCache):
    """Raises `RuntimeError` if no folder can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        self._cache_file = _Entries(self.cache_path, self._impl.filename_base, source)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that it needs to compile. Machine code needs far less."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class _Entries(IndexDataCacheFile):
    """One file for each signature, named after all that it depends on.

    There is no index, so processes and releases that share the folder cannot mix up entries.
    """

    def __init__(self, folder: str, name: str, source: Path) -> None:
        super().__init__(folder, name, None)
        self._name, self._source = name, source

    def load(self, key: object) -> Any:
        """None, which makes Numba compile, if the entry is missing or damaged."""
        with suppress(OSError):
            stored = Path(self._path(key)).read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():
                return pickle.loads(stored[32:])
        return None

    def save(self, key: object, data: object) -> None:
        code = self._dump(data)
        with suppress(OSError), self._open_for_write(self._path(key)) as file:
            file.write(hashlib.sha256(code).digest() + code)

    def _path(self, key: object) -> str:
        facts = repr((numba.__version__, key, source_digest(self._source))).encode()
        return str(self._data_path(f"{self._name}.{hashlib.sha256(facts).hexdigest()[:24]}.nbc"))


@cache
def source_digest(source: Path) -> str:
    """Of a file, and of all the files of this package that it imports, however indirectly."""
    files = [source]
    for file in files:
        files += [other for other in _read(file)[1] if other not in files]
    return hashlib.sha256(b"".join(_read(file)[0] for file in files)).hexdigest()


@cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the modules that it imports."""
    text, modules = file.read_bytes(), list[Path]()
    for module, names in _IMPORT.findall(text):
        path = _ROOT.joinpath(*module.decode().split("."))
        within = [path / name for name in re.findall(r"\w+", names.decode())]
        modules += [each.with_suffix(".py") for each in (within if path.is_dir() else [path])]
    return hashlib.sha256(text).digest(), list(dict.fromkeys(filter(Path.exists, modules)))
