"""Numbers, times and guarantees in words that the table and the page share."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from beam_robust.robust.report import Hitter, Report

_DAY = 86_400
_CYCLE_YEARS, _CYCLE_DAYS = 400, 146_097  # After which the calendar repeats.


@dataclass(frozen=True)
class Question:
    """What was asked, as far as the output needs to know.

    Attributes:
        title: The heading of a table or a page.
        value: What a report's value is called.
        threshold: The share from which a key is listed, unless there is a `top`.
        top: How many of the largest keys are listed.
        at_least: The count from which a key is listed.
        total: What the sum of all amounts is called.
        counting: Sentences that say what a count is.
        budget: Of each stream and window, or 0 where none is needed.
        matched: Whether the user ruled out negative counts.
        networks: Whether the keys are networks, which are judged apart from those within them.
        step: Seconds between reports, where later ones are still to come.
    """

    title: str
    value: str
    threshold: float | None = None
    top: int | None = None
    at_least: int | None = None
    total: str = "Net total"
    counting: tuple[str, ...] = ()
    budget: int = 0
    matched: bool = False
    networks: bool = False
    step: float | None = None

    @property
    def lists_keys(self) -> bool:
        return any((self.threshold, self.top, self.at_least))

    @property
    def value_heading(self) -> str:
        return self.value[0].upper() + self.value[1:]

    def remarks(self, met: Container[str]) -> list[str]:
        """How to read reports that showed the labels `met`."""
        remarks = list(self.counting)
        but = ", except in reports marked exhausted" if "exhausted" in met else ""
        every = (
            "Apart from the listed ones within it, every network" if self.networks else "Every key"
        )
        if self.at_least:
            remarks.append(f"{every} with a count of {self.at_least:,} or more is shown{but}.")
        elif self.threshold is not None and self.top is None:
            remarks.append(
                f"{every} with at least {100 * self.threshold:g}% of the {self.value} is listed, "
                f"and none with less than {50 * self.threshold:g}%{but}."
            )
        return remarks

    def meanings(self, met: Container[str]) -> dict[str, str]:
        """The labels `met`, and the other terms that came with them, each with its meaning."""
        proven = "proven to lie within its bounds, even if the input reacted to earlier answers"
        tested = "an estimate that stayed within such bounds under every attack in our test suite; "
        tested += "tested, not proven"
        causes = ["the budget is spent (raise --budget)"] * bool(self.budget)
        causes += ["a count is negative (use --deletions any)"] * self.matched
        causes += ["some keys are undecided"] * ("undecided" in met and not self.at_least)
        causes += ["the sketch cannot hold or name this many keys"]
        meanings = {
            "exact": "computed from the true counts",
            "proven": proven,
            "calibrated": tested,
            "exhausted": f"our best estimate, but nothing is promised: {', or '.join(causes)}",
            "undecided": "this key may be heavy, but its bounds are too wide to tell. The report "
            "holds for every other key",
            "total": "the sum of the counts, each taken as positive. The net total keeps the signs",
            "budget": "how many more paid reads the sketch is sized to survive. A report spends at "
            "most one, and an exact report none",
        }
        return {term: meaning for term, meaning in meanings.items() if term in met}

    def terms(self, report: Report) -> set[str]:
        """The terms that showing this report brings up."""
        terms: set[str] = {report.guarantee}
        if report.undecided:
            terms.add("undecided")
        if self.value == "total" and report.total != report.value:
            terms.add("total")
        # A budget of one serves a single report, and what is left of it tells nothing.
        if self.budget > 1 and report.guarantee != "exact":
            terms.add("budget")
        return terms

    def about_unlisted(self, report: Report) -> str:
        """What is known of the keys that a report leaves out, where that is worth a sentence."""
        if not (report.hitters or report.undecided):
            if report.high == 0:
                return "Every count is zero."
            start, others = "No key stands out. " if self.top else "No key is heavy. ", "No count"
        elif self.top and report.unlisted:
            start, others = "", "No other count"
        else:
            return ""
        if report.unlisted is None:
            return start.strip()
        verb = "seems" if report.guarantee == "exhausted" and not report.undecided else "is"
        if not (self.top or self.at_least):  # Say which threshold would have listed something.
            size = share(Hitter("", report.unlisted, 0, 0), report)
            return f"{start}{others} {verb} larger than {number(report.unlisted)} ({size})."
        return f"{start}{others} {verb} larger than {number(report.unlisted)}."


def number(value: float) -> str:
    if value == int(value) or abs(value) >= 1000:
        return f"{round(value):,}"
    return f"{value:.2f}"


def bounds(answer: Report | Hitter) -> str:
    return f"{number(answer.low)} to {number(answer.high)}"


def share(hitter: Hitter, report: Report) -> str:
    percent = 100 * abs(hitter.count) / report.value if report.value else 0
    return f"{percent:.1f}%" if percent >= 1 else f"{percent:.2g}%"


def iso(seconds: float, timespec: str = "auto") -> str:
    """In UTC. The last window may end in the year 10000, which a datetime cannot hold."""
    cycles, rest = divmod(seconds, _CYCLE_DAYS * _DAY)
    moment = datetime(1970, 1, 1) + timedelta(seconds=round(rest, 3))
    year = moment.year + int(cycles) * _CYCLE_YEARS
    return f"{year:04}{moment.isoformat(timespec=timespec)[4:]}Z"


def clock(times: Iterable[float | None]) -> Callable[[float], str]:
    """The shortest spelling that is exact for all of `times`."""
    known = [time for time in times if time is not None]
    # For each step, the characters to drop from 2024-01-31T12:00:00.000Z.
    steps = {_DAY: 14, 60: 8, 1: 5}
    drop = next((n for step, n in steps.items() if all(time % step == 0 for time in known)), 1)
    return lambda time: iso(time, "milliseconds")[:-drop].replace("T", " ")
