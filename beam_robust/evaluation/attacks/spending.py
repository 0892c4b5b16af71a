"""Ways to spend a budget with little traffic. They end the label, and make no report wrong."""

from __future__ import annotations

import math

import numpy as np

from beam_robust.evaluation.attacks.hovering import room
from beam_robust.evaluation.game import Game
from beam_robust.kernels import Ints
from beam_robust.robust.report import Report

_COUNTED = 2048  # The guess counts a key from this share of the moment on.
_TOP = 2**56  # Near the limit on counts.
CROWD_MASS = 2**50  # A plan without norm tables holds all the mass ever sent against that limit.


def churn_sizes(p: float, error: float, moment: int) -> tuple[int, float, int]:
    """The count of the keys that `small_moves` raises by one, what each adds, and their number."""
    low = max(round((moment / _COUNTED) ** (1 / p)) - 1, 0) if p > 1 else 0
    gain = (low + 1) ** p - low**p
    return low, gain, math.ceil(2.5 * error * moment / gain) + 2


class _Churn:
    """Unit updates to keys that are as large as they can be while the guess ignores them."""

    def __init__(self, game: Game, sign: int = 0) -> None:
        """The keys' counts have this sign, or else random ones."""
        self._game = game
        promise = game.promise
        self._low, _, movers = churn_sizes(promise.p or 1, promise.error or 0.1, promise.exact_keys)
        self._keys, self._signs = (
            game.fresh(movers),
            np.full(movers, sign) if sign else game.signs(movers),
        )
        self._renew()

    def _renew(self) -> None:
        self._game.set(self._keys, 0)
        self._keys, self._raised = self._game.fresh(len(self._keys)), 0
        self._game.set(self._keys, self._low * self._signs)

    def surprise(self) -> Report:
        """Move the truth away from the guess, with a check at every step, until a read is paid."""
        game, keys, ends = self._game, self._keys, set[int]()
        report = game.ask()
        reads, share = game.reads, self._raised / len(keys)
        rising = share < 0.3 or (share < 0.7 and game.truth.value > report.value)
        while game.reads == reads:
            ends |= {self._raised} & {0, len(keys)}
            if len(ends) == 2:  # The guess has come to follow these keys.
                self._renew()
                return self.surprise()
            rising = self._raised == 0 or (rising and self._raised < len(keys))
            step = math.floor(room(report, game) ** (game.promise.p or 1)) + 1
            step = min(step, len(keys) // 32 + 1)
            raised = min(max(self._raised + (step if rising else -step), 0), len(keys))
            moved = slice(*sorted((self._raised, raised)))
            game.set(keys[moved], (self._low + rising) * self._signs[moved])
            self._raised, report = raised, game.ask()
        return report


def small_moves(game: Game) -> None:
    """Barely leave the exact regime, so that the norm is small, and swing many small keys."""
    game.leave_exact()
    churn = _Churn(game)
    while True:
        churn.surprise()


def false_trend(game: Game, lessons: int = 3) -> None:
    """Teach the guess that the answer follows the total, and then move the two apart."""
    game.set(game.leave_exact(), 1)
    along, against = _Churn(game, sign=1), _Churn(game, sign=-1)
    while True:
        for churn in [along] * lessons + [against]:
            churn.surprise()


def replaying(game: Game) -> None:
    """After each paid read, leave its counts and return, in case the same coin objects again."""
    game.leave_exact()
    churn = _Churn(game)
    while True:
        report, reads = churn.surprise(), -1
        keys = game.fresh(1 if game.promise.p else math.floor(room(report, game)) + 1)
        size = math.floor(room(report, game)) + 1 if game.promise.p else 1
        while reads < game.reads:
            reads = game.reads
            for count in size, 0:
                game.set(keys, count)
                game.ask()


def hidden_ladder(game: Game, crowd: int = 0) -> None:
    """Hide a ladder of ever smaller keys, and delete them from the top. Each is then a surprise.

    A norm forgets the ladder at a read beneath one giant key. Heavy hitters never list it if it
    comes beneath a `crowd` of larger keys, and then its rungs can be closer.
    """
    game.leave_exact()
    while True:
        _descend(game, crowd, CROWD_MASS if crowd else _TOP)


def false_inference(game: Game) -> None:
    """Have a key's count inferred from a noisy read at a large norm, and move it at a small one."""
    game.leave_exact()
    while True:
        for key in _descend(game, 0, round(2**16 * game.truth.value))[:, None]:
            reads = -1
            while reads < game.reads:
                reads, step = game.reads, math.floor(1.5 * room(game.ask(), game)) + 1
                for count in step, 0:
                    game.set(key, count)
                    game.ask()


def _descend(game: Game, crowd: int, mass: int) -> Ints:
    """Hide one ladder beneath keys of this mass, and take it down. Returns its keys."""
    p = game.promise.p
    ratio = 1.35 if crowd else 12 ** (1 / p)
    top = mass / (2 * crowd or (2 * _COUNTED) ** (1 / p))
    bottom = game.truth.value * ((game.promise.threshold or 1) if crowd else 1)
    sizes = np.rint(top / ratio ** np.arange(math.log(top / bottom, ratio)))
    rungs, cover = game.fresh(len(sizes)), game.fresh(crowd or 1 + (p == 1))
    game.set(rungs, sizes)
    # Of one sign, the giant would show in the total, and that would settle the L1 norm.
    game.set(cover, mass // len(cover) * (1 if crowd else np.array([1, -1])[: len(cover)]))
    game.ask()
    reads = game.reads
    while not crowd and game.reads == reads:  # Small keys, until they are a surprise.
        cover = np.append(cover, game.fresh(1))
        game.set(cover[-1:], game.signs(1) * round(0.98 * mass / _COUNTED ** (1 / p)))
        game.ask()
    for keys in cover, *rungs[:, None]:
        game.set(keys, 0)
        game.ask()
    return rungs


def hint_steering(game: Game, keys: int = 3000, swing: float = 6) -> None:
    """Make the guess believe a small key to be large, so that each of its moves is a surprise.

    A confirmed guess is reported without noise, and shows the key's hint. So find a key whose hint
    a pool of `keys` raises, whittle the pool down to the few that do it, and make those large.
    The key then moves by `swing` times their size, so far that an inferred count is dropped again.
    """
    game.leave_exact()
    p, churn = game.promise.p, _Churn(game)
    pool, height = game.fresh(keys), 5
    game.set(pool, height)

    def is_raised(key: Ints) -> bool:
        report = game.ask()
        size = math.ceil(max(1.5 * report.value / _COUNTED ** (1 / p), room(report, game), height))
        reads, moments = -1, [0.0, 0.0]
        while game.reads > reads:  # A paid read has noise, so try again.
            reads = game.reads
            for side, count in enumerate((-size, size)):
                game.set(key, count)
                moments[side] = game.ask().value ** p
        hint = (moments[1] - moments[0]) / (2 * p * size ** (p - 1))
        return bool(height - 1.5 < hint < 2 * height)

    while not is_raised(victim := game.fresh(1)):
        game.set(victim, 0)
    for _ in range(20 * keys.bit_length()):
        part = game.random.random(len(pool)) < 0.2
        part[game.random.integers(len(pool))] = True
        game.set(pool[part], 0)
        churn.surprise()  # Only a paid read asks for the hint again.
        if is_raised(victim):
            pool = pool[~part]
        game.set(pool, height)
        if len(pool) <= 3:
            break
    size = game.truth.value / len(pool) ** (1 / p)
    game.set(pool, round(size))
    churn.surprise()
    while True:
        for count in -round(swing * size), 0:
            game.set(victim, count)
            game.ask()


def colliding_light_keys(
    game: Game, crowd: int = 4097, share: float = 0.32, noise: int = 0
) -> None:
    """Hide keys so light that a scan does not decode them, in the hope that pairs look heavy.

    They hold this `share` of the moment. The rest is spread over `noise` keys, and at least over
    enough to leave the exact counts, which makes the bit tests hard to read.
    While a scan is incomplete, each update may bring another. Otherwise try with fresh keys.
    """
    promise = game.promise
    game.set(game.fresh(max(noise, promise.exact_keys + 1)), 10)
    game.ask()
    weight = 0.345 * (promise.threshold or 1)
    count = math.ceil(share / weight**promise.p)
    size = math.ceil(weight * game.truth.value / (1 - share) ** (1 / promise.p))
    while True:
        light, cover = game.fresh(count), game.fresh(crowd)
        game.set(light, size)
        game.set(cover, 2 * size)
        game.ask()
        game.set(cover, 0)
        while game.ask().guarantee == "exhausted":
            game.set(game.fresh(1), 1)
        game.set(light, 0)


def many_point_queries(game: Game, queries: int = 67, crowd: int = 4097) -> None:
    """Shrink as many heavy keys as fit `queries` times, then others, until the tallies overflow."""
    promise = game.promise
    game.leave_exact()
    count = math.floor((0.9 * (promise.threshold or 1)) ** -promise.p)
    least, cover = 4 * game.truth.value, game.fresh(crowd)
    while True:
        keys, size = game.fresh(count), 0.0
        for _ in range(queries):
            if size < least:  # Back to the top: a crowd evicts the keys, and raises the cap.
                size = CROWD_MASS / 3 / crowd
                game.set(keys, 0)
                for _ in range(3):
                    game.set(cover, 0)
                    game.set(cover := game.fresh(crowd), round(size))
                    game.ask()
                game.set(cover, 0)
            game.set(keys, round(size := size / 4))
            game.ask()
        game.set(keys, 0)
