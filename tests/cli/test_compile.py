"""That `compile` leaves nothing to compile takes an empty cache, so the benchmarks check it."""

import os
from types import SimpleNamespace

from beam_robust.cli import warm_up
from beam_robust.cli.questions import make_plan


def test_every_plan_can_be_made_and_the_cache_is_named(cli, monkeypatch):
    for question, choices in warm_up._PLANS.items():
        assert len({make_plan(question, warm_up._SMALL | more) for more in choices}) == len(choices)
    monkeypatch.setattr(warm_up, "_PLANS", {"norm": [{"error": 0.5}]})
    run = cli("compile")
    assert run.status == 0 and "Compiling norm" in run.out
    assert os.listdir(run.out.splitlines()[-1].removeprefix("The machine code is in "))


def test_without_a_writable_folder_nothing_is_compiled_in_vain(cli, monkeypatch):
    uncached = SimpleNamespace(stats=SimpleNamespace(cache_path=None))
    monkeypatch.setattr(warm_up, "_KERNELS", [uncached])
    run = cli("compile")
    assert (run.status, run.out) == (1, "") and "set NUMBA_CACHE_DIR" in run.err
