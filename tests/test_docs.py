"""The manual's examples print what it shows, its links work, and public names are documented."""

import inspect
import re
import shlex
from pathlib import Path

import pytest

import beam_robust as br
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


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("beam_robust.")


def public(name, thing):
    """The thing and its members, without those that only fill in an interface of Beam's."""
    if not hasattr(thing, "Globally"):  # Such a class is only a prefix of its two transforms.
        yield name, thing
    if not inspect.isclass(thing):
        return
    foreign = [base for base in thing.__mro__ if not is_ours(base)]
    for member, value in inspect.getmembers(thing):
        is_inherited = any(hasattr(base, member) for base in foreign)
        if not member.startswith("_") and not is_inherited and is_ours(function_of(value)):
            yield from public(f"{name}.{member}", value)


def function_of(thing):
    return getattr(thing, "fget", None) or getattr(thing, "func", thing)


def missing_from_docstring(thing):
    """pytest runs the examples, as doctests."""
    text, function = thing.__doc__ or "", function_of(thing)
    missing = [] if ">>> " in text else ["an example"]
    if inspect.isclass(thing):
        function = thing.__init__
    if not inspect.isfunction(getattr(function, "__func__", function)):
        return missing
    signature = inspect.signature(function)
    described = " ".join(re.findall(r"^ +([\w*, ]+):(?: |$)", text, re.MULTILINE))
    missing += [
        f"the argument {name}"
        for name, parameter in signature.parameters.items()
        if name != "self" and parameter.kind != parameter.VAR_KEYWORD
        if not re.search(rf"\b{name}\b", described)
    ]
    gives_nothing = signature.return_annotation in (None, "None", signature.empty)
    if function is thing and not gives_nothing and "Returns:" not in text:
        missing.append("the result")
    if "raise" in source_words(function) and "Raises:" not in text:
        missing.append("the errors")
    return missing


def source_words(function):
    """None for the generated `__init__` of a dataclass."""
    is_written = function.__code__.co_filename.endswith(".py")
    return inspect.getsource(function).split() if is_written else []


@pytest.mark.parametrize("name", [name for name in br.__all__ if not name.isupper()])
def test_a_public_name_has_a_docstring_with_arguments_result_errors_and_an_example(name):
    missing = {at: missing_from_docstring(thing) for at, thing in public(name, getattr(br, name))}
    assert {at: parts for at, parts in missing.items() if parts} == {}


def test_a_docstring_that_says_too_little_is_noticed():
    def halve(number) -> int:
        """Half of the number."""
        raise NotImplementedError

    missing = ["an example", "the argument number", "the result", "the errors"]
    assert missing_from_docstring(halve) == missing
    assert {"M.update", "M.nbytes", "M.from_bytes"} < dict(public("M", br.RobustLpNorm)).keys()
