"""A second core for work that kernels do, since they run without Python's global lock."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence


def run_all(jobs: Sequence[Callable[[], None]]) -> None:
    """Run jobs that share no state, on two threads if the process has two cores.

    The thread ends with the call. A pool would not survive a fork, or serve once Python exits.
    """
    waiting, errors = deque(jobs), list[BaseException]()

    def work(take: Callable[[], Callable[[], None]]) -> None:
        while True:
            try:
                job = take()
            except IndexError:
                return
            try:
                job()
            except BaseException as error:  # Even on Ctrl-C, the other jobs are done first.
                errors.append(error)

    helper = _started(lambda: work(waiting.pop)) if len(jobs) > 1 and _cores() > 1 else None
    work(waiting.popleft)
    if helper:
        helper.join()
    if errors:
        raise errors[0]


def _started(target: Callable[[], None]) -> threading.Thread | None:
    thread = threading.Thread(target=target, name="beam_robust")
    try:
        thread.start()
    except RuntimeError:  # The process may start no more threads.
        return None
    return thread


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
