"""Reports as one HTML page, which loads nothing and runs no script."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import TextIO

from beam_robust.files.rendering.charts import Chart
from beam_robust.files.rendering.results import Result
from beam_robust.files.rendering.words import Question, bounds, clock, number, share
from beam_robust.files.text import label, printable
from beam_robust.robust.report import Hitter, Report
from beam_robust.updates.keys import Key

# Beyond these the page grows too large to read; the other formats have everything.
MOST_STREAMS = 24
MOST_ROWS = 100
_PEAK_ROWS = 10
_KEYS_CHARTED = 8  # The colours in page.html.
_LABELS = ("exact", "proven", "calibrated", "exhausted")

Listed = tuple[Hitter, Report]


def write_page(results: Sequence[Result], question: Question, out: TextIO) -> None:
    streams: dict[Key | None, list[Result]] = defaultdict(list)
    for result in results:
        streams[result.stream].append(result)
    largest = sorted(streams.values(), key=lambda rs: -max(result.report.value for result in rs))
    met = {term for result in results for term in question.terms(result.report)}
    remarks = question.remarks(met) if results else ["The input has no updates."]
    if len(largest) > MOST_STREAMS:
        remarks.append(f"These are the {MOST_STREAMS} largest of {len(largest):,} streams.")
    sections = [part for shown in largest[:MOST_STREAMS] for part in _Stream(shown, question)]
    meanings = [
        f"<dt>{_badge(term) if term in _LABELS else term}</dt><dd>{meaning}</dd>"
        for term, meaning in question.meanings(met).items()
    ]
    template = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    out.write(
        template.substitute(
            title=escape(printable(question.title)),
            remarks=escape(" ".join(remarks)),
            sections="\n".join(sections),
            meanings="".join(meanings),
        )
    )


class _Stream:
    """The HTML for one stream, in parts. What never changes gets no chart."""

    def __init__(self, results: list[Result], question: Question) -> None:
        # Of sliding windows that report at the same time, the first to start has seen the most.
        fullest: dict[float, Result] = {}
        for result in sorted(results, key=lambda result: -(result.window_start or 0)):
            fullest[result.time] = result
        self._times = sorted(fullest)
        self._reports = [fullest[time].report for time in self._times]
        self._last = fullest[self._times[-1]]
        self._question = question
        self._name = escape(question.value_heading)
        self._clock = clock([*self._times, self._last.window_start])

    def __iter__(self) -> Iterator[str]:
        yield "<section>"
        if self._last.stream is not None:
            yield f"<h2>{_key(self._last.stream)}</h2>"
        if self._question.lists_keys:
            yield from self._keys()
        else:
            yield from self._cards()
        if len(self._times) > 1:
            yield from self._value()
            yield from self._guarantee()
            yield from self._budget()
        elif self._last.report.time is None:
            yield "<p class=quiet>With --time and --every, this page also has charts over time.</p>"
        yield "</section>"

    def _keys(self) -> Iterator[str]:
        """The last report's keys come first, unless it has none and earlier ones do."""
        last, peaks = self._last.report, self._peaks()
        if last.hitters or not peaks:
            yield from self._last_keys()
        if any(report is not last for _, report in peaks):
            yield "<h3>Top keys, each at its peak <small>of the reports that list it</small></h3>"
            yield from self._table(peaks, timed=True)
        if len(self._times) > 1 and peaks:
            yield from self._chart([hitter.key for hitter, _ in peaks[:_KEYS_CHARTED]])
        if peaks and not last.hitters:
            yield from self._last_keys()

    def _peaks(self) -> list[Listed]:
        peaks: dict[Key, Listed] = {}
        for report in self._reports:
            for hitter in report.hitters or []:
                if hitter.key not in peaks or abs(hitter.count) >= abs(peaks[hitter.key][0].count):
                    peaks[hitter.key] = hitter, report
        ranked = sorted(peaks.values(), key=lambda peak: -abs(peak[0].count))
        return ranked[: min(self._question.top or _PEAK_ROWS, MOST_ROWS)]

    def _last_keys(self) -> Iterator[str]:
        report = self._last.report
        when = "" if report.time is None else f" in the last report <small>{self._when()}</small>"
        yield f"<h3>Top keys{when}</h3>"
        yield from self._table([(hitter, report) for hitter in report.hitters or []])
        if unlisted := self._question.about_unlisted(report):
            yield f"<p class=quiet>{unlisted}</p>"
        if report.undecided:
            yield "<h3>Undecided keys</h3>"
            yield from self._table([(hitter, report) for hitter in report.undecided])
        yield from self._cards()

    def _table(self, rows: list[Listed], timed: bool = False) -> Iterator[str]:
        if not rows:
            return
        columns = {"Count": [number(hitter.count) for hitter, _ in rows]}
        if any(report.guarantee != "exact" for _, report in rows):
            columns["Bounds"] = [
                bounds(hitter) + " (exhausted)" * (timed and report.guarantee == "exhausted")
                for hitter, report in rows
            ]
        columns["Share"] = [share(*row) for row in rows]
        if timed:
            columns["When (UTC)"] = [self._clock(report.time or 0) for _, report in rows]
        yield f"<table{' class=peaks' * timed}><tr><th>Key<th>{'<th>'.join(columns)}<th>"
        largest = max(1, *(abs(hitter.count) for hitter, _ in rows))
        for (hitter, _), *cells in zip(rows[:MOST_ROWS], *columns.values(), strict=False):
            yield (
                f"<tr><td>{_key(hitter.key)}<td>{'<td>'.join(cells)}"
                f"<td><div class='bar c{int(hitter.count < 0)}' "
                f"style='width:{100 * abs(hitter.count) / largest:.1f}%'></div>"
            )
        yield "</table>"
        if len(rows) > MOST_ROWS:
            yield f"<p class=quiet>And {len(rows) - MOST_ROWS:,} lighter keys.</p>"

    def _chart(self, keys: list[Key]) -> Iterator[str]:
        counts = [{hit.key: hit.count for hit in report.hitters or []} for report in self._reports]
        lines = [[reported.get(key) for reported in counts] for key in keys]
        chart = Chart(self._times, [count for line in lines for count in line if count], 260)
        for colour, line in reversed(list(enumerate(lines))):
            chart.line(line, f"c{colour}")
        gaps = any(None in line for line in lines)
        remark = " <small>a line has a gap where its key was not listed</small>" * gaps
        yield f"<h3>Top keys over time{remark}</h3>"
        yield f"{chart.svg('The counts of the top keys over time')}<ul class='legend keys'>"
        yield from (f"<li><i class=c{n}></i>{_key(key)}</li>" for n, key in enumerate(keys))
        yield "</ul>"

    def _when(self) -> str:
        start = self._last.window_start
        since = "until" if start is None else f"{self._clock(start)} to"
        return f"{since} {self._clock(self._last.time)} UTC"

    def _cards(self) -> Iterator[str]:
        report = self._last.report
        if report.time is not None and not self._question.lists_keys:
            yield f"<h3>The last report <small>{self._when()}</small></h3>"
        error = "no error" if report.low == report.high else bounds(report)
        cards = [(self._name, number(report.value), error)]
        if report.total != report.value:
            cards.append((self._question.total, number(report.total), "no error"))
        source = "from the true counts" if report.guarantee == "exact" else "from the sketch"
        cards.append(("Guarantee", _badge(report.guarantee), source))
        if "budget" in self._question.terms(report):
            cards.append(("Budget left", number(report.budget_left), "explained below"))
        yield "<div class=cards>"
        for name, value, detail in cards:
            yield f"<div><small>{name}</small><b>{value}</b><small>{detail}</small></div>"
        yield "</div>"

    def _value(self) -> Iterator[str]:
        reports = self._reports
        if len({(report.value, report.low, report.high) for report in reports}) == 1:
            return
        lows, highs = [report.low for report in reports], [report.high for report in reports]
        chart = Chart(self._times, highs, height=260)
        if lows != highs:
            chart.band(lows, highs)
        chart.line([report.value for report in reports], "c0")
        chart.hints(
            lambda at: (
                f"{self._clock(self._times[at])}\n{number(reports[at].value)}"
                f"{f' ({bounds(reports[at])})' * (lows[at] != highs[at])}, {reports[at].guarantee}"
            )
        )
        remark = " <small>with its bounds</small>" * (lows != highs)
        yield f"<h3>{self._name} over time{remark}</h3>{chart.svg('The value over time')}"

    def _guarantee(self) -> Iterator[str]:
        labels = [report.guarantee for report in self._reports]
        if len(set(labels)) == 1:
            return
        strip = Chart(self._times, [], height=60).strip(labels, "The guarantee over time")
        yield f"<h3>Guarantee over time</h3>{strip}<ul class=legend>"
        for guarantee, count in Counter(labels).items():
            yield f"<li>{_badge(guarantee)} {count:,} of {len(labels):,} reports</li>"
        yield "</ul>"

    def _budget(self) -> Iterator[str]:
        left = [report.budget_left for report in self._reports]
        if len(set(left)) == 1:
            return
        chart = Chart(self._times, left, height=130)
        chart.line(left, "budget")
        chart.hints(lambda at: f"{self._clock(self._times[at])}\n{left[at]:,} left")
        yield f"<h3>Budget left</h3>{chart.svg('The budget over time')}"


def _key(key: Key) -> str:
    return f"<bdi>{escape(label(key))}</bdi>"


def _badge(guarantee: str) -> str:
    return f"<span class='badge {guarantee}'>{guarantee}</span>"
