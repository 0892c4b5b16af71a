"""A folder is read at every depth, with its partition columns and without its markers."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.filesystems import FileSystems
from apache_beam.io.localfilesystem import LocalFileSystem

from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.reader import read_batches
from beam_robust.files.reading.sources import find_sources


class Store(LocalFileSystem):
    """Beam's own matching, over local files with a scheme."""

    @classmethod
    def scheme(cls):
        return "store"

    def has_dirs(self):
        return False

    def _url_dirname(self, url):
        return url.rpartition("/")[0]

    def exists(self, path):
        return self._local(path).is_file()

    def metadata(self, path):
        return FileMetadata(path, self._local(path).stat().st_size)

    def _list(self, prefix):
        names = (f"store://{path}" for path in Path().rglob("*") if path.is_file())
        return [self.metadata(name) for name in names if name.startswith(prefix)]

    def open(self, path, *_):
        return self._local(path).open("rb")

    def _local(self, path):
        return Path(path.removeprefix("store://"))


@pytest.fixture(params=["", "store://"], ids=["local", "remote"])
def folder(request, tmp_path, monkeypatch):
    """Writes files, and reads a pattern into sorted rows and notes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(FileSystems, "get_filesystem", lambda path: Store(None))

    def folder(files, pattern, **layout):
        for name, content in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, dict):
                pq.write_table(pa.table(content), name)
            else:
                Path(name).write_text(content)
        notes = []
        sources = find_sources(request.param + pattern, notes.append)
        batches = read_batches(sources, Layout(**{"key": "key"} | layout))
        rows = [tuple(row.values()) for batch in batches for row in batch.to_pylist()]
        return sorted(rows), " ".join(notes).replace("store://", "")

    return folder


LAKE = {
    "lake/_SUCCESS": "",
    "lake/_common_metadata": "x",
    "lake/_temporary/0/x.csv": "key\nold\n",
    "lake/.staging/x.csv": "key\nold\n",
    "lake/dt=2024-03-04/region=eu/x.parquet": {"key": ["a", "b"]},
    "lake/dt=2024-03-04/region=eu/.x.parquet.crc": "x",
    "lake/dt=2024-03-05/region=us%2Feast/x.csv": "Title\n\nkey,n\nc,1\n",
    "lake/dt=2024-03-05/region=eu/x.jsonl": '{"key": "d"}\n',
    "lakeside/x.csv": "key\nother\n",
}


@pytest.mark.parametrize("pattern", ["lake", "lake/", "lake/*", "lake/dt=*", "lake/*/*/x.*"])
def test_a_lake_is_read_with_its_partition_columns(folder, pattern):
    rows, notes = folder(LAKE, pattern, time="dt", by="region")
    assert [(key, time.day, region) for key, time, region in rows] == [
        *(("a", 4, "eu"), ("b", 4, "eu"), ("c", 5, "us/east"), ("d", 5, "eu"))
    ]
    assert notes == ""


def test_partition_columns_alone_count_the_rows(folder):
    assert folder(LAKE, "lake", key="region")[0] == [("eu",)] * 3 + [("us/east",)]
    assert folder(LAKE, "lake/dt=2024-03-04", key="dt,key")[0][0] == ("2024-03-04,a",)


def test_a_column_of_the_file_comes_before_its_folder(folder):
    assert folder({"d/key=x/a.csv": "Title\nn,key\n1,a\n"}, "d")[0] == [("a",)]


def test_a_null_partition_has_bad_rows(folder):
    with pytest.raises(ValueError, match="line 2: column 'r' has no value"):
        folder({"d/r=__HIVE_DEFAULT_PARTITION__/a.csv": "key\na\n"}, "d", by="r")


def test_a_wrong_name_lists_the_partition_columns(folder):
    with pytest.raises(ValueError, match="did you mean 'region'"):
        folder(LAKE, "lake", by="regio")


def test_a_glob_that_leaves_a_folder_out_says_so(folder):
    files = {"d/a.csv": "key\na\n", "d/sub/b.csv": "key\nb\n"}
    assert folder(files, "d/*") == (
        [("a",)],
        "d/* leaves out the folder d/sub; name d to read it all",
    )
    assert folder(files, "d") == folder(files, "d/**") == ([("a",), ("b",)], "")


def test_a_name_with_an_underscore_is_left_out_with_a_note(folder):
    rows, notes = folder({"d/_a.csv": "key\na\n", "d/_p=1/b.csv": "key\nb\n"}, "d")
    assert rows == [("b",)]
    assert "left out d/_a.csv" in notes
    assert folder({}, "d/_a.csv")[0] == [("a",)]


@pytest.mark.parametrize("log", ["_delta_log/0.json", ".hoodie/x", "metadata/v1.metadata.json"])
@pytest.mark.parametrize("pattern", ["d", "d/p=1", "d/*/*.parquet"])
def test_a_table_that_keeps_old_versions_is_refused(folder, log, pattern):
    with pytest.raises(ValueError, match="whose files include deleted or uncommitted rows"):
        folder({f"d/{log}": "{}", "d/p=1/x.parquet": {"key": ["a"]}}, pattern)
    assert folder({}, "d/p=1/x.parquet")[0] == [("a",)]


def test_a_folder_without_data_is_refused(folder):
    with pytest.raises(FileNotFoundError, match="the folder has no files to read"):
        folder({"d/_SUCCESS": ""}, "d")


def test_a_remote_file_that_is_replaced_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(FileSystems, "get_filesystem", lambda path: Store(None))
    Path("d").mkdir()
    Path("d/a.csv").write_text("key\na\n")
    sources = find_sources("store://d/a.csv")
    Path("d/a.csv").write_text("key\nb\nc\n")
    with pytest.raises(ValueError, match="replaced or truncated"):
        list(read_batches(sources, Layout(key="key")))


def test_links_are_followed_but_not_in_circles(tmp_path):
    (tmp_path / "d").mkdir()
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere/a.csv").write_text("key\na\n")
    (tmp_path / "d/link").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "d/loop").symlink_to(tmp_path / "d")
    assert [source.path for source in find_sources(f"{tmp_path}/d")] == [f"{tmp_path}/d/link/a.csv"]
