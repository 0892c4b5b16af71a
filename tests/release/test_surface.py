"""Everything that the first release had is still there. A later one may have more."""

import pyarrow as pa
import pytest

import beam_robust as br
from tests.release import surface

RELEASED = surface.recorded()


def test_names():
    names = RELEASED["names"]["beam_robust"]
    assert set(names) <= set(br.__all__)
    assert all(hasattr(br, name) for name in names)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_arguments(name):
    then, today = RELEASED["signatures"][name], surface.signature(name)
    parameters = surface.parameters(name)
    assert today["positions"][: len(then["positions"])] == then["positions"]
    assert not any(p.kind == p.POSITIONAL_ONLY for p in parameters)
    named = today["positions"] + today["keywords"]
    if not any(p.kind == p.VAR_KEYWORD for p in parameters):
        assert set(then["keywords"]) <= set(named)
    required = set(then["positions"] + then["keywords"]) - set(then["defaults"])
    assert set(named) - set(today["defaults"]) <= required
    # None stands for a default that is chosen later. test_programs.py checks what those mean.
    for argument, default in then["defaults"].items():
        assert default is None or today["defaults"].get(argument) in (default, None)


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_flags(name):
    assert set(RELEASED["flags"][name]) <= set(surface.flags(name))


@pytest.mark.parametrize("name", RELEASED["graphs"])
def test_steps_states_and_timers(name, tmp_path):
    if name == "others":
        (path := tmp_path / "updates.csv").write_text("key\na\n")
        today = surface.other_graph(path)
    else:
        query, mode = name.split()
        today = surface.query_graph(query, bounded=mode == "bounded")
    assert set(RELEASED["graphs"][name]) <= set(today)
    for step, facts in RELEASED["graphs"][name].items():
        assert facts.items() <= today[step].items()


def test_schemas_stay_as_they_are():
    text, real, whole = pa.string(), pa.float64(), pa.int64()
    hitter = {"key": text, "key_type": text, "count": whole, "low": whole, "high": whole}
    columns = {
        **dict.fromkeys(["stream", "stream_type"], text),
        **dict.fromkeys(["window_start", "window_end", "time", "value", "low", "high"], real),
        "hitters": pa.list_(pa.struct(hitter.items())),
        "total": whole,
        "budget_left": whole,
        "guarantee": text,
    }
    assert pa.schema(columns.items()) == br.ARROW_SCHEMA
    assert RELEASED["schemas"]["bigquery"] == br.BIGQUERY_SCHEMA
