import io
import time

from beam_robust.cli import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_sees_the_rows_that_workers_record(monkeypatch):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setenv("TERM", "xterm")
    with progress.progress_bar(total_bytes=1000) as progress_log:
        progress.record(100, 4000, progress_log)
        progress.record(150, 6000, progress_log)
        deadline = time.monotonic() + 30
        while "10,000 rows" not in terminal.getvalue() and time.monotonic() < deadline:
            time.sleep(0.05)
    assert "10,000 rows" in terminal.getvalue()
    assert "25%" in terminal.getvalue()
