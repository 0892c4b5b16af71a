"""Kernels of a small made-up module, in a package folder of the test's own."""

import importlib.util

import numba
import pytest

from beam_robust import kernel_cache

MODULE = """
from beam_robust.kernels import kernel
from beam_robust.helper import step

@kernel
def stepped(number):
    return step(number)
"""
HELPER = """
from beam_robust.kernels import inline

@inline
def step(number):
    return number + {}
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads the kernel as a new process would, with a helper that adds so much."""
    monkeypatch.setattr(kernel_cache, "_ROOT", tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def load(name, text):
        (tmp_path / f"{name}.py").write_text(text)
        spec = importlib.util.spec_from_file_location(
            f"beam_robust.{name}", tmp_path / f"{name}.py"
        )
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(importlib.sys.modules, spec.name, module)
        spec.loader.exec_module(module)
        return module

    def start(amount):
        kernel_cache.source_digest.cache_clear()
        kernel_cache._read.cache_clear()
        load("helper", HELPER.format(amount))
        return load("module", MODULE).stepped

    return start


def test_a_changed_helper_is_compiled_again_and_an_unchanged_one_is_not(start):
    assert start(1)(10) == 11
    again = start(1)
    assert again(10) == 11 and again.stats.cache_hits
    assert start(2)(10) == 12


@pytest.mark.parametrize("kept", [0, 500])
def test_a_damaged_entry_is_compiled_again(start, tmp_path, kept):
    start(1)(10)
    [entry] = tmp_path.glob("__pycache__/*.nbc")
    entry.write_bytes(entry.read_bytes()[:kept])
    assert start(1)(10) == 11
    assert entry.stat().st_size > 500


def test_a_failed_write_costs_only_the_cache(start, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(kernel_cache._Entries, "_open_for_write", full)
    assert start(1)(10) == 11
