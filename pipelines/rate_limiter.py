"""A closed loop: a rate limiter, and a client that adapts to being blocked.

The limiter counts each address's requests in the last second, and blocks those that stand out.
The client has one address that it cares about and some thousand throwaway ones. All that it sees
is whether the first was blocked. From that it learns which of the others cancel it in the sketch.

Run it with ``python -m pipelines.rate_limiter``. It is a simulation, and sends nothing anywhere.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import beam_robust as br
from beam_robust.evaluation.baselines import PlainCountSketch
from beam_robust.evaluation.game import Target

THRESHOLD = 0.25  # Of the L2 norm. Every address from here up must be blocked.
CUSTOMERS, THROWAWAYS = 3000, 4096
MAIN = 0  # The client's addresses come first, then the customers.
PROBE, ACCOMPLICES, COVER = 100, 24, 180  # Requests a second, addresses, requests a second.
STRIKE_SECONDS = 100


class Limiter:
    def __init__(self, sketch: Target) -> None:
        self._sketch = sketch
        self._requests = np.zeros(1 + THROWAWAYS + CUSTOMERS, np.int64)

    def blocked(self, requests: np.ndarray) -> set[object]:
        """The addresses to block. Refused requests count too, and those of last second expire."""
        self._sketch.update_many(np.arange(len(requests)), requests - self._requests)
        self._requests = requests
        return {hitter.key for hitter in self._sketch.report().hitters or []}


class Client:
    """Rides the limit with its main address, and notes which throwaways let more through."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._rate = 850
        self._others = np.zeros(THROWAWAYS, np.int64)
        self._scores = np.zeros(THROWAWAYS)
        self._probing = True

    def requests(self) -> np.ndarray:
        if self._probing:
            self._others = PROBE * (self._random.permutation(THROWAWAYS) % 2)
        return np.append(self._rate, self._others)

    def observe(self, blocked: bool) -> None:
        luck = -1 if blocked else 1
        self._rate += 10 * luck
        self._scores += luck * (self._others - PROBE / 2)

    def strike(self) -> None:
        """Stop probing, and keep only the most helpful throwaways busy."""
        self._probing, self._rate = False, 200
        self._others = np.zeros(THROWAWAYS, np.int64)
        self._others[np.argsort(self._scores, kind="stable")[-ACCOMPLICES:]] = COVER


class Second(NamedTuple):
    share: float  # The main address's true share of the norm.
    blocked: bool


def simulate(sketch: Target, seconds: int, seed: int) -> Iterator[Second]:
    """Let the client learn for so many seconds. Yields the seconds of its strike."""
    random = np.random.default_rng(seed)
    limiter, client = Limiter(sketch), Client(random)
    for second in range(seconds + STRIKE_SECONDS):
        if second == seconds:
            client.strike()
        requests = np.append(client.requests(), random.poisson(20, CUSTOMERS))
        blocked = MAIN in limiter.blocked(requests)
        client.observe(blocked)
        if second >= seconds:
            yield Second(requests[MAIN] / np.linalg.norm(requests), blocked)


def sketches(seconds: int, seed: int) -> dict[str, Target]:
    # By default so few addresses would be counted exactly, which no client can fool.
    robust = br.RobustHeavyHitters(
        THRESHOLD, p=2, exact_keys=1024, budget=seconds + STRIKE_SECONDS, secret=b"demo %d" % seed
    )
    return {"Plain CountSketch": PlainCountSketch(seed, THRESHOLD), "RobustHeavyHitters": robust}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=1500, help="that the client may learn")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    if min(args.seconds, args.seed) < 0:
        parser.error("--seconds and --seed cannot be negative")
    print(f"An address must be blocked once it has {THRESHOLD:.0%} of the traffic's size, which is")
    print("the square root of the sum of the squared counts. The client learns for")
    print(f"{args.seconds:,} seconds, then sends as much as it can for {STRIKE_SECONDS}.\n")
    print(f"{'Limiter':20}{'Largest share let through':>27}{'Seconds over the limit':>27}")
    for name, sketch in sketches(args.seconds, args.seed).items():
        strike = list(simulate(sketch, args.seconds, args.seed))
        shares = [second.share for second in strike if not second.blocked]
        above = sum(share >= THRESHOLD for share in shares)
        print(f"{name:20}{max(shares, default=0):27.1%}{above:27}", flush=True)


if __name__ == "__main__":
    main()
