"""The recipe of `pipelines/block_list.sh`, with real gunicorn and Redis on loopback.

`benchmarks/block_list.py` checks how soon the block comes.
"""

import os
import shutil
from collections import Counter
from importlib.util import find_spec

import pytest

LIMIT = 100
INSTALLED = shutil.which("redis-server") and find_spec("gunicorn") and find_spec("redis")


@pytest.mark.skipif(
    not INSTALLED and not os.environ.get("NEED_SERVERS"),
    reason="needs gunicorn, redis and redis-server; run: apt-get install redis-server",
)
def test_the_abuser_is_blocked_and_nobody_else_is(tmp_path):
    from benchmarks.block_list import running_site

    crowd = [f"127.0.1.{host}" for host in range(1, 101)]
    regular, abuser = "127.0.0.3", "127.0.0.4"
    with running_site(tmp_path, LIMIT) as site:
        assert {site.get(client) for client in crowd + [regular] * (LIMIT - 1)} == {200}
        overshoot = site.abuse(abuser, rate=100)
        assert overshoot.requests >= 0
        assert {site.get(abuser) for _ in range(20)} == {429}  # Whichever worker answers.
        assert set(site.redis.keys()) == {b"blocked:127.0.0.2", b"blocked:127.0.0.4"}
        assert 0 < site.redis.ttl(f"blocked:{abuser}") <= 61
        assert {site.get(client) for client in [*crowd, regular]} == {200}

        site.redis.shutdown(nosave=True)
        assert site.get(abuser) == 200
    logged = Counter(line.split()[0] for line in (tmp_path / "access.log").read_text().splitlines())
    assert logged[regular] == LIMIT and (tmp_path / "counts").stat().st_size
