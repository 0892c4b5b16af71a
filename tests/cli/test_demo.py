import re

from pipelines import demo


def test_the_demo_reaches_the_sketch_and_comes_back_to_exact(tmp_path, capsys):
    demo.main(["--keys", "30000", "--seconds", "0", "--html", str(tmp_path / "page.html")])
    out = capsys.readouterr().out
    assert "203.0.113.7" in out and "203.0.113.7" in (tmp_path / "page.html").read_text()
    assert "Plain CountSketch" in out
    assert len(out.splitlines()) < 70
    assert re.findall(r"the report is (\w+)", out) == ["proven", "proven", "exact"]
    assert re.findall(r"Found (\d) of the (\d)", out) == [("5", "5"), ("3", "3"), ("3", "3")]
