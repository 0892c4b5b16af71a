"""Both ends of a block list in Redis. `block_list.sh` joins them with a counter.

Web workers serve `app`, which turns listed clients away. Run as a program, this module reads the
reports of ``beam-robust heavy-hitters --live --at-least N --format jsonl`` and lists their keys.
Redis then holds one entry for each blocked client, however many others there are.
"""

from __future__ import annotations

import json
import logging
import math
import os
import sys
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIEnvironment

from redis import Redis, RedisError

BLOCK_SECONDS = 60  # After the last report that had the client at the limit.

log = logging.getLogger(__name__)
store = Redis.from_url(os.environ["REDIS_URL"], socket_timeout=0.25, socket_connect_timeout=0.25)


def app(request: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
    """Stands for your application, with the check in front of it."""
    if is_blocked(request["REMOTE_ADDR"]):
        respond("429 Too Many Requests", [("Retry-After", str(BLOCK_SECONDS))])
        return []
    respond("200 OK", [("Content-Type", "text/plain")])
    return [b"Hello\n"]


def is_blocked(client: str) -> bool:
    try:
        return bool(store.exists(f"blocked:{client}"))
    except RedisError as error:  # The site stays up without its block list.
        log.warning("the block list cannot be read: %s", error)
        return False


def block_hitters(reports: Iterable[str]) -> None:
    """`hitters` have surely reached the limit, even when a flood has exhausted the report."""
    for report in map(json.loads, reports):
        if report["guarantee"] == "exhausted":
            log.warning("a flood may hide clients that are over the limit; raise --exact-keys")
        until = math.ceil(report["time"]) + BLOCK_SECONDS
        try:
            with store.pipeline(transaction=False) as commands:
                for hitter in report["hitters"]:
                    commands.set(f"blocked:{hitter['key']}", hitter["low"], exat=until)
                commands.execute()
        except RedisError as error:  # The next report lists them again.
            log.warning("the block list cannot be written: %s", error)


if __name__ == "__main__":
    block_hitters(sys.stdin)
