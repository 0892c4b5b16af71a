"""A retry may run on another kind of processor. The last digit of an estimate picks its noise."""

import os
import subprocess
import sys

import numpy as np

from beam_robust.sketches.characteristic import lp_norms
from beam_robust.sketches.subsampled import SubsampledTable


def estimates():
    table = SubsampledTable(4, 6, 3000)
    sizes = np.random.default_rng(0).integers(-(10**6), 10**6, table.shape)
    table.counters[:, :3] = sizes[:, :3]
    return [lp_norms(table, p).tolist() for p in (1, 1.5)]


def test_norms_are_the_same_without_this_processors_vectors(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    code = "from tests.sketches.test_processors import estimates; print(estimates())"
    run = [sys.executable, "-c", code]
    there = subprocess.run(run, env=os.environ | plain, capture_output=True, text=True, check=True)
    assert np.isfinite(here := estimates()).all()
    assert there.stdout.strip() == str(here)
