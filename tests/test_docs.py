"""The examples in the manual run, and print what the page shows under them."""

import re
import shlex
from pathlib import Path

import pytest

from beam_robust.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(
    r"(?P<skip><!-- not run -->\s+)?^```(?P<language>python|sh)\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```)?",
    re.MULTILINE | re.DOTALL,
)


def examples(page):
    return [
        example
        for example in EXAMPLE.finditer(page.read_text())
        if not example["skip"]
        and (example["language"] == "python" or example["code"].startswith("beam-robust "))
    ]


def normal(text, language):
    """Beam keeps no order between elements, and terminals wrap lines."""
    return sorted(text.splitlines()) if language == "python" else text.split()


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    (tmp_path / "pipelines").symlink_to(ROOT / "pipelines")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["example"])
    namespace = {"__name__": "example"}
    for example in examples(page):
        if example["language"] == "python":
            exec(compile(example["code"], page.name, "exec"), namespace)
        else:
            for line in example["code"].replace("\\\n", " ").splitlines():
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
        printed = capsys.readouterr().out
        if example["output"]:
            language = example["language"]
            assert normal(printed, language) == normal(example["output"], language), printed


def anchors(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    broken = []
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}")
    assert broken == []
