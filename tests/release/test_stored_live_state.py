"""Files of `--live --state` open and go on: today's, and those that each release stored."""

import pytest

from tests.release.cases import SAMPLES, read
from tests.release.live_state import CASES, check, live

FORMATS = [folder.name.removeprefix("format_") for folder in sorted(SAMPLES.glob("format_*"))]


@pytest.mark.parametrize("version", ["today", *(each for each in FORMATS if int(each) >= 3)])
@pytest.mark.parametrize("name", CASES)
def test_a_stored_run_goes_on(name, version):
    sample = live(CASES[name]) if version == "today" else read("live", f"{version}/{name}")
    check(CASES[name], sample)
