"""What a monitor or a transform reveals."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from ipaddress import IPv4Address, ip_network
from typing import Any, Literal, TypeAlias

from beam_robust.updates.keys import Fingerprint, Key, decode_key, encode_key

Guarantee: TypeAlias = Literal["exact", "proven", "calibrated", "exhausted"]

_ALWAYS_NAMED = 15  # Bytes. No plan turns a key this short into a fingerprint.
_SHOWN = 100  # The most keys that a notebook shows.


@dataclass(frozen=True, slots=True)
class Hitter:
    """A listed key.

    Attributes:
        key: The key, or a `Fingerprint` if it is long and the original was not kept.
        count: The estimate of its count.
        low: A lower bound on its count.
        high: An upper bound on its count.

    Example:
        >>> Hitter("10.0.0.7", count=120, low=110, high=130).high
        130
    """

    key: Key
    count: int
    low: int
    high: int


@dataclass(frozen=True, slots=True)
class Report:
    """One answer, and how far it can be trusted.

    Attributes:
        time: The end of the tick or the time on a monitor's clock, in seconds since the epoch, or
            None where there is no clock.
        value: The norm, or the number of keys with a non-zero count.
        low: A lower bound on the true value.
        high: An upper bound on the true value.
        hitters: The listed keys, largest ``abs(count)`` first. Empty for norms and distinct
            counts; None from a sparse recovery that is over its capacity.
        total: The exact sum of all deltas.
        budget_left: Paid reads of the sketch that the guarantee still covers.
        guarantee: ``exact``, ``proven``, ``calibrated`` or ``exhausted``.
        unlisted: No key outside `hitters` and `undecided` has a larger ``abs(count)``. None for
            norms and distinct counts.
        undecided: Keys whose bounds leave it open whether they belong in `hitters`. Under
            `at_least` they leave the label alone. Otherwise they were probed too often to tell:
            the label is then ``exhausted``, and the promises hold for every other key.
        final: Whether this is the last report on its window, where one was asked for.
        signed: Whether an unlisted key's count may be negative.
        addresses: Whether the keys are IPv4 addresses as text, from ``universe="ipv4"``.
        networks: Whether the keys are networks as text. `unlisted` then bounds a network's count
            apart from the listed networks within it.
        window_start: From a monitor with a `window`: the start of the time that the report
            covers, in seconds since the epoch.

    Example:
        >>> from beam_robust import RobustHeavyHitters
        >>> monitor = RobustHeavyHitters(0.5)
        >>> monitor.update_many(["a", "b", "a", "a"])
        >>> report = monitor.report()
        >>> report.hitters, report.unlisted, report.guarantee
        ([Hitter(key='a', count=3, low=3, high=3)], 1, 'exact')
    """

    time: float | None
    value: float
    low: float
    high: float
    hitters: list[Hitter] | None
    total: int
    budget_left: int
    guarantee: Guarantee
    unlisted: int | None = None
    undecided: list[Hitter] = field(default_factory=list)
    final: bool = False
    signed: bool = True
    addresses: bool = False
    networks: bool = False
    window_start: float | None = None

    def bounds(self, key: Any) -> tuple[int, int]:
        """The least and the most that any key's count can be. This spends nothing.

        Args:
            key: A key, whether listed, unlisted or never seen.

        Returns:
            ``(low, high)``, as trustworthy as the report's label. A long key may be behind any
            listed `Fingerprint`, so its bounds cover theirs too.

        Raises:
            ValueError: The report lists no keys, as that of a norm or a distinct count.
            TypeError: `key` is of a type that cannot be counted.

        Example:
            >>> report = Report(None, 9, 9, 9, [Hitter("a", 7, 6, 8)], 9, 0, "proven", unlisted=2)
            >>> report.bounds("a"), report.bounds("b")
            ((6, 8), (-2, 2))
        """
        if self.unlisted is None or self.hitters is None:
            raise ValueError(
                "this report bounds no key: only heavy hitters do, and sparse recovery within "
                "its capacity"
            )
        if self.networks:
            return self._network_bounds(key)
        key = str(key) if self.addresses and isinstance(key, IPv4Address) else key
        if not isinstance(key, Fingerprint):
            key = decode_key(*encode_key(key))  # As it was counted, and as a report shows it.
        is_long = _is_long(key)
        low, high = -self.unlisted if self.signed else 0, self.unlisted
        for hitter in (*self.hitters, *self.undecided):
            if hitter.key == key:
                return hitter.low, hitter.high
            # A fingerprint and a long key may be one and the same.
            differ = isinstance(key, Fingerprint) != isinstance(hitter.key, Fingerprint)
            if is_long and differ and _is_long(hitter.key):
                low, high = min(low, hitter.low), max(high, hitter.high)
        return low, high

    def _network_bounds(self, key: Any) -> tuple[int, int]:
        """No less than a listed network within it, and no more than one around it."""
        asked: Any = ip_network(key)
        if asked.version == 6 and asked.prefixlen >= 96 and asked[0].ipv4_mapped:
            asked = ip_network((asked[0].ipv4_mapped, asked.prefixlen - 96))
        low, high = 0, self.total
        for hitter in (*(self.hitters or ()), *self.undecided):
            if (listed := ip_network(str(hitter.key))).version == asked.version:
                low = max(low, hitter.low) if listed.subnet_of(asked) else low
                high = min(high, hitter.high) if listed.supernet_of(asked) else high
        return low, high

    def _repr_html_(self) -> str:
        """How a notebook shows the report. Keys come from adversaries, so they stay text."""
        listed = [(hitter, "") for hitter in self.hitters or ()]
        listed += [(hitter, "undecided") for hitter in self.undecided]
        rows = [["key", "count", "low", "high", ""]] if listed else []
        for hit, note in listed[:_SHOWN]:
            key = repr(hit.key) if isinstance(hit.key, str) else str(hit.key)
            rows.append([key, *(f"{n:,}" for n in (hit.count, hit.low, hit.high)), note])
        value, low, high = (f"{n:,.10g}" for n in (self.value, self.low, self.high))
        facts = [f"{self.guarantee}: value {value}, from {low} to {high}", f"total {self.total:,}"]
        facts += [f"{len(listed) - _SHOWN:,} more keys are listed"] * (len(listed) > _SHOWN)
        if self.hitters is None:
            facts.append("too many keys to list")
        elif self.unlisted is not None:
            facts.append(f"unlisted keys at most {self.unlisted:,}")
        cells = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
        body = "".join(f"<tr>{row}</tr>" for row in cells)
        # Without these classes, a notebook would typeset whatever lies between dollar signs.
        table = f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>' if rows else ""
        return f"<p>{'; '.join(facts)}</p>{table}"


def _is_long(key: Any) -> bool:
    return isinstance(key, Fingerprint) or len(encode_key(key)[1]) > _ALWAYS_NAMED
