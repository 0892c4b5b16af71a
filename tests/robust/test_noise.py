import math

import numpy as np

from beam_robust.robust.tracking.noise import Noise, bump

DRAWS = 20_000
# Kolmogorov and Smirnov: a right sampler passes this with probability 1 - 1e-6.
MARGIN = math.sqrt(math.log(2e6) / (2 * DRAWS))


def distance_from_cosine_squared(values):
    values = np.sort(values)
    expected = (values + 1) / 2 + np.sin(np.pi * values) / (2 * np.pi)
    return np.abs(expected - np.arange(DRAWS) / DRAWS).max()


def test_noise_over_reads_has_the_stated_density():
    values = [bump(*Noise(b"seed", checksum).uniforms("x")[:2]) for checksum in range(DRAWS)]
    assert distance_from_cosine_squared(values) < MARGIN


def test_noise_over_keys_has_the_stated_density_and_two_independent_rows():
    names = np.arange(2 * DRAWS, dtype=np.uint64).reshape(-1, 2)
    vote, look = Noise(b"seed", 1).per_key(names, "x")
    assert max(distance_from_cosine_squared(vote), distance_from_cosine_squared(look)) < MARGIN
    assert abs(np.corrcoef(vote, look)[0, 1]) < 5 / math.sqrt(DRAWS)
