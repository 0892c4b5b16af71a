"""The cheapest sizes that the proofs cover."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from beam_robust.robust.proven import chances, constructions
from beam_robust.robust.proven.constructions import ROUNDING, Construction
from beam_robust.robust.proven.hitters import ProvenHitters
from beam_robust.robust.proven.scalars import ProvenDistinct, ProvenNorm
from beam_robust.robust.proven.tails import median_copies
from beam_robust.robust.tracking.query import Query

FAILURE = 2.0**-30  # For all reads of one stream and window together.
MOST_STABLE_COPIES = 2**18  # A key moves every one, so this many take milliseconds for each key.

_READ_SHARE = 0.7  # Of the error. The rest is room for drift.
_LARGEST_ERROR = 0.6  # The lemma on distinct counts needs a tolerance below ln 2.
_WIDTHS = [2**power for power in range(4, 31)]
_ANSWERS = (3, 5, 9, 17)
_USEFUL_CHANCE = 0.001  # Below this, a wider copy saves fewer copies than it costs.


class TooSlowError(ValueError):
    """The tables would fit, but an update would take too long."""


def norm_query(p: float, error: float, budget: int, failure: float = FAILURE) -> ProvenNorm:
    if p == 2:
        width, construction = _cheapest(chances.l2_norm, _WIDTHS, error, budget, failure)
        return ProvenNorm(error, construction, width, p)
    _, construction = _cheapest(
        lambda _, tolerance: chances.lp_norm(p, tolerance), [1], error, budget, failure
    )
    if construction.copies > MOST_STABLE_COPIES:
        raise TooSlowError(
            f"a proof at p={p:g} needs {construction.copies:,} counters moved by every update, "
            f"over the limit of {MOST_STABLE_COPIES:,}"
        )
    return ProvenNorm(error, construction, 1, p)


def distinct_query(error: float, budget: int) -> ProvenDistinct:
    width, construction = _cheapest(chances.distinct_count, _WIDTHS, error, budget, FAILURE)
    return ProvenDistinct(error, construction, width, chances.distinct_levels(width))


def hitters_query(
    p: float, threshold: float, budget: int, words: int, norm: Query | None = None
) -> ProvenHitters:
    """`norm`, if given, is a query that knows the norm exactly."""
    # A looser norm leaves less room for the counts. They cost most at p = 2, the norm below it.
    error = 0.0 if norm else 0.1 if p == 2 else 0.15
    norm = norm or norm_query(p, error, budget, FAILURE / 2)
    lowest = (1 - error) / (1 + error)  # The norm's lower bound over its upper one.
    room = lowest - 0.5
    count_error, cap = 0.42 * room, lowest - 0.2 * room  # What they leave is room for drift.
    share = threshold * (1 - ROUNDING)
    found = (cap - 2 * count_error) * share  # Every key above this share must be proposed.
    most_found = found**-p

    def bit_copies(width: int) -> int:
        miss = chances.missed_name(width, p, found, words)
        if miss >= 1:
            raise ValueError("too narrow")
        return math.ceil(math.log(FAILURE / 4 / budget / most_found) / math.log(miss))

    bit_width, copies = _smallest_table(bit_copies)
    log_failure = math.log(FAILURE / 4 / budget / (copies * bit_width))
    width, group = _smallest_table(
        lambda width: median_copies(chances.count(width, p, count_error * share), log_failure)
    )
    listed_keys = max(1024, math.ceil(2 * most_found))
    return ProvenHitters(
        threshold=threshold,
        norm=norm,
        count_error=count_error,
        cap=cap,
        groups=budget,
        group=group,
        width=width,
        bit_copies=copies,
        bit_width=bit_width,
        listed_keys=listed_keys,
        head_keys=4 * listed_keys,
    )


def _cheapest(
    chance: Callable[[int, float], float],
    widths: Sequence[int],
    error: float,
    budget: int,
    failure: float,
) -> tuple[int, Construction]:
    margin = _READ_SHARE * math.atanh(min(error, _LARGEST_ERROR))
    if margin < 100 * ROUNDING:
        raise ValueError(f"error {error:g} is lost in rounding")

    def options() -> Iterator[tuple[int, Construction]]:
        for width in widths:
            alone = chance(width, margin - ROUNDING)
            with suppress(ValueError):
                yield width, constructions.sketch_switching(margin, alone, budget, failure)
            for answers in _ANSWERS:
                tolerance = margin * (answers - 1) / answers  # Rounding takes the rest.
                odds = chance(width, tolerance - ROUNDING)
                for construct in (constructions.computation_paths, constructions.private_median):
                    with suppress(ValueError):
                        yield width, construct(tolerance, odds, budget, failure, answers)
            if alone < _USEFUL_CHANCE:
                return

    return min(options(), key=lambda option: option[0] * option[1].copies)


def _smallest_table(copies_for: Callable[[int], int]) -> tuple[int, int]:
    """The width and copies with the fewest counters."""
    shapes = []
    for width in _WIDTHS:
        with suppress(ValueError):
            shapes.append((width, copies_for(width)))
    return min(shapes, key=math.prod)
