import gzip

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.io.localfilesystem import LocalFileSystem
from apache_beam.metrics import MetricsFilter
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to

from beam_robust.files.reading.read_updates import ReadUpdates


def run(transform, expected):
    pipeline = beam.Pipeline(FnApiRunner())
    rows = beam.FlatMap(lambda batch: zip(*batch.to_pydict().values(), strict=True))
    assert_that(pipeline | transform | rows, equal_to(expected))
    return pipeline.run()


def test_a_glob_reads_files_of_every_format(tmp_path, small_splits):
    (tmp_path / "a.csv").write_text("key,n\n" + "".join(f"a{n},{n}\n" for n in range(500)))
    (tmp_path / "b.jsonl.gz").write_bytes(gzip.compress(b'{"key": "b", "n": -2}'))
    (tmp_path / "empty.csv").touch()
    pq.write_table(pa.table({"n": [3], "key": ["c"]}), tmp_path / "c.parquet")
    expected = [*((f"a{n}", n) for n in range(500)), ("b", -2), ("c", 3)]
    run(ReadUpdates(tmp_path / "*", key="key", delta="n"), expected)


def test_skipped_rows_are_counted_and_logged(tmp_path, caplog):
    (tmp_path / "a [1].csv").write_text("key,n\na,1\nb,x\n")
    reader = ReadUpdates([tmp_path / "a [1].csv"], key="key", delta="n", skip_bad_rows=True)
    metrics = run(reader, [("a", 1)]).metrics().query(MetricsFilter().with_name("bad_rows"))
    assert sum(counter.result for counter in metrics["counters"]) == 1
    assert "line 3: amount 'x'" in caplog.text


def test_a_scheme_goes_through_the_file_systems_of_beam(tmp_path, monkeypatch):
    class Bucket(LocalFileSystem):
        @classmethod
        def scheme(cls):  # Beam sees every subclass, so this one must not claim local paths.
            return "bucket"

        def match(self, patterns, limits=None):
            matches = super().match([p.removeprefix("bucket://") for p in patterns], limits)
            for file in matches[0].metadata_list:
                file.path = "bucket://" + file.path
            return matches

        def open(self, path, *args):
            return super().open(path.removeprefix("bucket://"), *args)

    monkeypatch.setattr(FileSystems, "get_filesystem", lambda path: Bucket(None))
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"key\na\n"))
    run(ReadUpdates(f"bucket://{tmp_path}/*.gz", key="key"), [("a",)])


def test_mistakes_show_when_the_pipeline_is_built(tmp_path):
    (tmp_path / "a.csv").write_text("key\na\n")
    with pytest.raises(ValueError, match="no column 'name'"):
        beam.Pipeline(FnApiRunner()) | ReadUpdates(tmp_path / "a.csv", key="name")
    with pytest.raises(FileNotFoundError, match=r"\*\.tsv: no such file"):
        beam.Pipeline(FnApiRunner()) | ReadUpdates(tmp_path / "*.tsv", key="key")


def test_a_pipeline_fails_if_every_row_is_skipped(tmp_path):
    (tmp_path / "a.csv").write_text("key,n\na,x\nb,y\n")
    with pytest.raises(Exception, match=r"every row is bad; the first is .*line 2: amount 'x'"):
        run(ReadUpdates(tmp_path, key="key", delta="n", skip_bad_rows=True), [])


def test_a_folder_of_logs_is_read_with_composite_keys(tmp_path):
    line = '192.0.2.7 - - [04/Mar/2024:09:00:06 +0100] "GET /a HTTP/1.1" 200 - "-" "\\"curl"\n'
    (tmp_path / "host=a").mkdir()
    (tmp_path / "host=a/access.log").write_text(line + line[:-3])
    options = {"key": ["client", "path"], "delta": "bytes", "by": "host", "skip_bad_rows": True}
    run(ReadUpdates(tmp_path, **options), [("192.0.2.7,/a", 0, "a")])


def test_change_events_are_read(tmp_path):
    (tmp_path / "a.jsonl").write_text('{"op": "u", "before": {"k": "a"}, "after": {"k": "b"}}')
    run(ReadUpdates(tmp_path / "a.jsonl", key="k", op="op"), [("a", -1), ("b", 1)])
