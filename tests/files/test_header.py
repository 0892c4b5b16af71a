"""The header is told from titles above it, and from values below it that hold a column's name."""

import pytest

KEYS = [("ann",), ("bob",)]


@pytest.mark.parametrize(
    "content",
    [
        "key,roles\nann,admin|key|dev\nbob,dev|ops|qa\n",
        'key,roles\nann,"admin;key;dev"\nbob,ops\n',
        "key\troles\nann\tdev\nbob\tdenied, key, locked\n",
        "key\troles\nann\ta,key,b\nbob\tc,d,e\n",
        "key,role\nann,key\nbob,dev\n",
    ],
)
def test_a_value_that_holds_the_name_of_a_column_is_no_header(read, content):
    assert read(content) == KEYS


@pytest.mark.parametrize(
    "content",
    [
        "Logins, January 2024\nkey,ip\nann,1\nbob,2\n",
        "Logins, January 2024\n,key,ip\n0,ann,1\n1,bob,2\n",
        "Blocked users\nkey\nann\nbob\n",
        "key,,\nn,key,ip\n0,ann,1\n1,bob,2\n",
        "Group by,key\nPeriod,May\nBy,Cy\nOn,Monday\n\nkey,n,ip\nann,0,1\nbob,0,2\n",
    ],
)
def test_the_header_is_found_under_a_title(read, content):
    assert read(content) == KEYS


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("Group by,key\nPeriod,May\n\nkey,ip\nann,1\nbob,2\n", 4),
        ("name,role\nkey,ip\nann,1\nbob,2\n", 2),
        ("Exported,today\nBy,Cy\nkey,ip\nann,1\nbob,2\n", 3),
    ],
)
def test_a_header_in_doubt_is_settled_by_its_line(read, content, line):
    with pytest.raises(ValueError, match=rf"line {line} .*--header-line"):
        read(content)
    assert read(content, header_line=line) == KEYS


def test_a_header_line_past_the_end_is_refused(read):
    with pytest.raises(ValueError, match="ends before line 3"):
        read("key\nann\n", header_line=3)


def test_joined_files_with_columns_in_another_order_are_refused(read):
    with pytest.raises(ValueError, match=r"line 3: .* another order"):
        read("key,to\nann,x\nto,key\nx,bob\n", skip_bad_rows=True)


@pytest.mark.parametrize(
    "content", ["5;ann\n7;bob\n", "10:00,123\tann\n10:01,456\tbob\n", '"a;b",ann\n"c;d",bob\n']
)
def test_columns_of_a_file_without_a_header_are_numbered(read, content):
    assert read(content, key="2", header=False) == KEYS


def test_without_a_header_two_even_delimiters_are_ambiguous(read):
    content = "ann;1,5\nbob;2,5\n"
    with pytest.raises(ValueError, match="at ',' and at ';'; say which with --delimiter"):
        read(content, key="1", header=False)
    assert read(content, key="1", header=False, delimiter=";") == KEYS


FLOWS = "version srcaddr dstport bytes\n2 10.0.0.1 443 1500\n2 10.0.0.2 80 70\n"


@pytest.mark.parametrize("content", [FLOWS, FLOWS.replace(" ", "   ")], ids=["single", "aligned"])
def test_columns_between_spaces_are_found(read, receipts, content):
    assert read(content, key="srcaddr", delta="bytes") == [("10.0.0.1", 1500), ("10.0.0.2", 70)]
    assert "separated by spaces" in receipts[-1].notes[0]
    with pytest.raises(ValueError, match="did you mean 'srcaddr'"):
        read(content, key="srcadr")
    rows = content.partition("\n")[2]
    assert read(rows, key="2", header=False) == [("10.0.0.1",), ("10.0.0.2",)]


def test_names_after_fields_may_be_spaced_above_rows_with_tabs(read):
    assert read("#Version: 1.0\n#Fields: n key\n1 2\tann\n3\tbob\n") == KEYS


def test_spaces_inside_values_separate_nothing(read):
    assert read("full name\nAnn Lee\nBob Ray\n", key="full name") == [("Ann Lee",), ("Bob Ray",)]
    with pytest.raises(ValueError, match="did you mean 'full name'"):
        read("n,full name\n1,Ann Lee\n2,Bob Ray\n", key="name")


def test_a_quote_after_a_backslash_does_not_hide_its_row(read):
    content = 'key agent n\nann "a \\"b\\" c" 1\nbob "d\\\\" 2\n'
    assert read(content, by="agent", delimiter=" ") == [("ann", 'a "b" c'), ("bob", "d\\\\")]
