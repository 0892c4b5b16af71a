import pytest

from beam_robust.files.reading import chunks, parquet_file, text_file
from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.reader import Reader, Receipt
from beam_robust.files.reading.sources import find_sources


@pytest.fixture
def receipts():
    return []


@pytest.fixture
def read(tmp_path, receipts):
    """Reads text, bytes or a path split by split, as workers would, into tuples."""

    def read(content, name="updates.csv", **layout):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / name
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        [source] = find_sources(str(path))
        layout = Layout(**{"key": "key"} | layout)
        rows = []
        for split in Reader(source, layout).splits():
            for result in Reader(source, layout).read(split):
                if isinstance(result, Receipt):
                    receipts.append(result)
                else:
                    rows += zip(*result.to_pydict().values(), strict=True)
        return rows

    return read


@pytest.fixture
def small_splits(monkeypatch):
    """Makes a file of some kilobytes take the path of a large one."""
    monkeypatch.setattr(chunks, "MAX_LINE_BYTES", 256)
    monkeypatch.setattr(text_file, "SPLIT_BYTES", 600)
    monkeypatch.setattr(parquet_file, "SPLIT_ROWS", 100)
