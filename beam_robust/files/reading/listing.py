"""Which files a path, a folder or a glob names, on this machine or on a file system of Beam."""

from __future__ import annotations

import glob
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import TypeAlias

from beam_robust.files.text import printable

Note: TypeAlias = Callable[[str], None]
Sizes: TypeAlias = dict[str, int]  # Of files, by name.

# What Hadoop, Spark, Beam and Windows leave beside the data.
_MARKER = re.compile(
    r"\..*|_(SUCCESS|DONE|(common_|spark_)?metadata|temporary|(committed|started)_.*)"
    r"|.*_\$folder\$|beam-temp-.*|Thumbs\.db|desktop\.ini|",
    re.DOTALL,
)
# These tables keep the files of old versions, and only their logs tell which are current.
_TABLES = {
    "Delta Lake": "_delta_log/**",
    "Hudi": ".hoodie/**",
    "Iceberg": "metadata/*.metadata.json",
    "Spark Structured Streaming": "_spark_metadata/**",
}


def is_remote(path: str) -> bool:
    return re.match(r"[a-zA-Z][-a-zA-Z0-9+.]+://", path) is not None


def log_note(message: str) -> None:
    logging.getLogger(__name__).warning("%s", printable(message))


def list_files(pattern: str, note: Note) -> Sizes:
    """The files that match. Where only folders match, the data in them."""
    files, folders = _match_remote(pattern) if is_remote(pattern) else _match_local(pattern)
    if pattern not in files and pattern.rstrip("/") not in folders:
        files = {name: size for name, size in files.items() if not _by_chance(name, pattern)}
        folders = [folder for folder in folders if not _by_chance(folder, pattern)]
    if not files:
        for folder in folders:
            files |= _data_in(folder, note)
    elif left_out := _left_out(folders, files):
        more = f" and {len(left_out) - 1:,} more" if left_out[1:] else ""
        parent = os.path.dirname(left_out[0]) or "."
        note(f"{pattern} leaves out the folder {left_out[0]}{more}; name {parent} to read it all")
    if not files:
        cause = "the folder has no files to read" if folders else "no such file"
        raise FileNotFoundError(f"{pattern}: {cause}")
    return files


def refuse_tables(files: Iterable[str], patterns: list[str]) -> None:
    """Look for the log of a table in every folder above these files."""
    seen, named = set(), {pattern.rstrip("/*") for pattern in patterns}
    for folder in {os.path.dirname(n if is_remote(n) else os.path.realpath(n)) for n in files}:
        # A folder such as _change_data is not among a table's rows.
        while folder not in seen and not re.search(r":/*$|[/\\]_[^/\\=]*$", folder):
            seen.add(folder)
            # Each look at a store is a request, and partitions come in thousands.
            is_partition = is_remote(folder) and re.search(r"(=[^/]*|/[-\d]+)$", folder)
            for table, log in _TABLES.items():
                if (not is_partition or folder in named) and _has(folder, log):
                    raise ValueError(
                        f"{folder} holds a table of {table}, whose files include deleted or "
                        "uncommitted rows; export the table to Parquet"
                    )
            folder = os.path.dirname(folder)


def _has(folder: str, pattern: str) -> bool:
    if not is_remote(folder):
        top = os.path.join(folder, pattern.partition("/")[0])
        return os.path.isdir(top) and any(glob.iglob(pattern, root_dir=folder, recursive=True))
    with suppress(OSError):  # The reader may have no right to list what is above its files.
        return bool(_remote_files(f"{folder}/{pattern}", limit=1))
    return False


def is_marker(path: str) -> bool:
    """Whether this is something like ``_SUCCESS``, which a shell's ``*`` matches too."""
    name = os.path.basename(path)
    return name.startswith("_") and _MARKER.fullmatch(name) is not None


def _by_chance(path: str, pattern: str) -> bool:
    """Whether a glob matched a marker, or something inside one, without asking for it."""
    asked = [part for part in pattern.split("/") if not part.startswith(("*", "?", "["))]
    return any(
        _MARKER.fullmatch(part) and not any(fnmatchcase(part, wanted) for wanted in asked)
        for part in path.split("/")
    )


def _left_out(folders: list[str], files: Sizes) -> list[str]:
    """The folders from which no file is read."""
    parents = {os.path.dirname(name) + "/" for name in files}
    return [folder for folder in folders if not any(p.startswith(folder + "/") for p in parents)]


def _data_in(folder: str, note: Note) -> Sizes:
    """All files at any depth, but for markers and what is hidden."""
    found = _remote_files(folder + "/**") if is_remote(folder) else dict(_walk(folder, ()))
    files, hidden = {}, []
    for name, size in found.items():
        parts = name[len(folder) + 1 :].replace(os.sep, "/").split("/")
        if any(map(_MARKER.fullmatch, parts)):
            continue
        if any(part.startswith("_") and "=" not in part for part in parts):
            hidden.append(name)
        else:
            files[name] = size
    if hidden:
        more = f" and {len(hidden) - 1:,} more" if hidden[1:] else ""
        note(f"left out {min(hidden)}{more}: in a folder, names that begin with _ are not data")
    return files


def _walk(folder: str, above: tuple[str, ...]) -> Iterator[tuple[str, int]]:
    """Unlike `os.walk`, this fails at a folder that it may not read, and survives link loops."""
    if (real := os.path.realpath(folder)) in above:
        return
    with os.scandir(folder + os.sep) as scan:
        entries = [entry for entry in scan if not entry.name.startswith(".")]
    for entry in entries:
        if entry.is_dir():
            yield from _walk(entry.path, (*above, real))
        elif entry.is_file() or entry.is_symlink():  # A broken link is data that is missing.
            yield entry.path, entry.stat().st_size


def _match_local(pattern: str) -> tuple[Sizes, list[str]]:
    # A file that is really called "export [1].csv" is not a glob.
    paths = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
    files = {path: os.path.getsize(path) for path in paths if os.path.isfile(path)}
    return files, sorted(path.rstrip("/" + os.sep) for path in paths if os.path.isdir(path))


def _match_remote(pattern: str) -> tuple[Sizes, list[str]]:
    """Object stores have no folders, only files whose names go on after a match."""
    files = {} if pattern.endswith("/") else _remote_files(pattern)
    if "**" in pattern or pattern in files:
        return files, []
    pattern = pattern.rstrip("/")
    depth = pattern.count("/") + 1
    below = _remote_files(pattern + "/**")
    return files, sorted({"/".join(name.split("/")[:depth]) for name in below})


def _remote_files(pattern: str, limit: int | None = None) -> Sizes:
    from apache_beam.io.filesystems import FileSystems

    [match] = FileSystems.match([pattern], [limit])
    return {file.path: file.size_in_bytes for file in match.metadata_list}
