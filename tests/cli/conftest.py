import json
import os
import threading
from contextlib import contextmanager
from typing import NamedTuple

import pytest

from beam_robust.cli.main import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def reports(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in a folder that has a small sales.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sales.csv").write_text(
        "time,item,n,shop\n"
        "2024-01-01T00:30Z,tea,5,east\n"
        "2024-01-01T01:10Z,tea,-2,east\n"
        "2024-01-01T00:10Z,jam,4,west\n"
        "2024-01-01T00:40Z,jam,1,east\n"
    )

    def cli(line, *more):
        return Run(main([*line.split(), *map(str, more)]), *capsys.readouterr())

    return cli


@pytest.fixture
def live(cli, monkeypatch):
    """Runs a command in a thread. Gives the pipe to its standard input, and closes it after."""

    @contextmanager
    def live(line, status=0):
        reading, writing = os.pipe()
        ended = []
        with open(reading) as stdin:
            monkeypatch.setattr("sys.stdin", stdin)
            thread = threading.Thread(target=lambda: ended.append(main(line.split())))
            thread.start()
            try:
                yield lambda text: os.write(writing, text.encode())
            finally:
                os.close(writing)
                thread.join()
        assert ended == [status]

    return live
