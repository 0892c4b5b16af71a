import io
import re
import shutil
from datetime import UTC, datetime
from html.parser import HTMLParser

import pytest

from beam_robust.files.rendering.charts import Chart
from beam_robust.files.rendering.page import MOST_STREAMS, write_page
from beam_robust.files.rendering.results import Result
from beam_robust.files.rendering.words import Question
from beam_robust.robust.report import Hitter, Report

MARKUP = [
    "<script>document.title='hacked'</script>",
    "\"'><img src=x onerror=\"document.title='hacked'\">",
    "</svg></table><h1>$title &amp;",
    "W" * 8000,
]


def page(ticks=3, keys=("a",), streams=(None,), title="Title"):
    results = []
    for tick in range(ticks):
        hitters = [Hitter(key, 10 + tick % 7 * 3, 9, 30) for key in keys]
        guarantee = "calibrated" if tick else "exact"
        report = Report(
            60 * tick, 100 + 9 * tick, 90, 110 + 9 * tick, hitters, 5, ticks - tick, guarantee
        )
        results += [Result(report, stream) for stream in streams]
    out = io.StringIO()
    write_page(results, Question(title, "L1 norm", 0.1), out)
    return out.getvalue()


def tags(html):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, attributes))
    parser.feed(html)
    return found


@pytest.mark.parametrize("text", MARKUP[:3])
def test_users_text_adds_no_markup(text):
    assert tags(page(keys=[text], streams=[text], title=text)) == tags(page(streams=["s"]))


def test_a_page_of_many_reports_stays_small():
    assert len(page(ticks=20_000, keys="abcdefgh")) < 400_000


def test_a_page_says_when_it_leaves_streams_out():
    html = page(streams=range(MOST_STREAMS + 6))
    assert html.count("<section>") == MOST_STREAMS
    assert f"largest of {MOST_STREAMS + 6} streams" in html


@pytest.mark.parametrize(("ticks", "text"), [(0, "no updates"), (1, "Top keys")])
def test_a_page_needs_no_history(ticks, text):
    assert text in page(ticks)
    assert "<svg" not in page(ticks)


def exact_page(*counts, starts=(None,)):
    """A report a minute, in each of the windows. The later a window starts, the less it holds."""
    results = []
    for minute, listed in enumerate(counts):
        for index, start in enumerate(starts):
            hitters = [Hitter(key, *[n >> index] * 3) for key, n in listed.items()]
            total = sum(hitter.count for hitter in hitters)
            report = Report(60 * minute, total, total, total, hitters, total, 9, "exact")
            results.append(Result(report, None, start, start))
    out = io.StringIO()
    write_page(results, Question("Title", "total", 0.1), out)
    return out.getvalue()


def headings(html):
    return [heading.strip() for heading in re.findall(r"<h3>([^<]*)", html)]


def test_a_stream_that_ends_empty_leads_with_each_key_at_its_peak_and_has_no_flat_chart():
    html = exact_page({"a": 5, "b": 2}, {"b": 8, "a": 1}, {})
    assert headings(html) == [
        "Top keys, each at its peak",
        "Top keys over time",
        "Top keys in the last report",
        "Total over time",
    ]
    rows = re.findall(r"<td><bdi>(\w)</bdi><td>(\d)<td>[^<]*<td>1970-01-01 ([\d:]+)", html)
    assert rows == [("b", "8", "00:01"), ("a", "5", "00:00")]
    assert html.index("<table") < html.index("class=cards")


def test_of_sliding_windows_that_report_together_the_fullest_is_shown():
    html = exact_page({"a": 8}, {"a": 8}, starts=(-120, -60))
    assert headings(html) == ["Top keys in the last report", "Top keys over time"]
    assert "<bdi>a</bdi><td>8<" in html


@pytest.mark.parametrize(
    ("days", "ticks"),
    [
        (0.9, "2013-01-17 06:00, 2013-01-17 12:00, 2013-01-17 18:00, 2013-01-18 00:00"),
        (20, "2013-01-20, 2013-01-25, 2013-02-01, 2013-02-05"),
        (50, "2013-02-01, 2013-02-15, 2013-03-01"),
        (365, "2013-03, 2013-05, 2013-07, 2013-09, 2013-11, 2014-01"),
        (1000, "2013-07, 2014-01, 2014-07, 2015-01, 2015-07"),
        (9000, "2015, 2020, 2025, 2030, 2035"),
        (2_918_000, "4000, 6000, 8000, 10000"),
    ],
)
def test_the_axis_has_round_dates(days, ticks):
    start = datetime(2013, 1, 17, 5, tzinfo=UTC).timestamp()
    svg = Chart([start, start + days * 86_400], [1], 100).svg("")
    assert ", ".join(re.findall(r'class="x"[^>]*>([^<]*)', svg)) == ticks


@pytest.mark.skipif(
    not shutil.which("chromium"), reason="no chromium on PATH; run: apt-get install chromium"
)
def test_a_browser_draws_the_charts_and_shows_markup_as_text(tmp_path):
    from playwright.sync_api import sync_playwright

    path = tmp_path / "page.html"
    path.write_text(page(keys=MARKUP), encoding="utf-8")
    requests, complaints = [], []
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("console", lambda message: complaints.append(message.text))
        tab.goto(path.as_uri())

        assert (tab.title(), requests, complaints) == ("Title", [path.as_uri()], [])
        shown = tab.locator("td bdi").all_inner_texts()
        assert all(
            key.strip("\"'") in text for key, text in zip(MARKUP[::2], shown[::2], strict=True)
        )
        assert tab.locator("img, script").count() == 0
        for chart, mark in [
            ("value", ".band"),
            ("value", ".line"),
            ("guarantee", "rect.calibrated"),
            ("top keys", ".line.c3"),
            ("budget", ".line"),
        ]:
            box = tab.get_by_label(chart).locator(mark).first.bounding_box()
            assert box["width"] > 500 and box["height"] > 5
        for width in (1280, 375):
            tab.set_viewport_size({"width": width, "height": 800})
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
