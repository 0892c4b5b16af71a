from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beam_robust.files.reading.amounts import to_amounts


@pytest.fixture
def amounts(read):
    def amounts(*cells, **layout):
        content = "key;amount\n" + "".join(f"k;{cell}\n" for cell in cells)
        return [amount for _, amount in read(content, delta="amount", **layout)]

    return amounts


@pytest.mark.parametrize(
    ("cell", "cents"),
    [
        ("12", 1200),
        ("+12.0", 1200),
        ("-19.99", -1999),
        (".5", 50),
        ("0,120", 12),
        ("1,234.50", 123450),
        ("1,234,567", 123456700),
        ("12,34,567", 123456700),
        (" 3.962,70", 396270),
        ("1 234,5", 123450),
        ("1\u202f234,5", 123450),
        ("1'234.50", 123450),
        ("1.2E+3", 120000),
        ("1.500E+03", 150000),
        ("1,500E+03", 150000),
        ("\u221235", -3500),
        ("(35)", -3500),
        ("35-", -3500),
        ("-$1,200.00", -120000),
        ("12,50 €", 1250),
        ("\uff11\uff12", 1200),
        ("90071992547409.93", 9007199254740993),
    ],
)
def test_an_amount_is_read_exactly(amounts, cell, cents):
    assert amounts(cell, scale=100) == [cents]


@pytest.mark.parametrize(
    "cell", ["n/a", "NaN", "inf", "0x10", "1_000", "12 kg", "10²", "--5", "1,2,3", "-", "(-5)"]
)
def test_what_is_no_number_is_refused_by_line(amounts, cell):
    with pytest.raises(ValueError, match=r"line 3: amount .* is not a number"):
        amounts("1", cell)


@pytest.mark.parametrize("cell", ["1,234", "1.234"])
def test_an_ambiguous_amount_names_the_flag_even_when_rows_may_be_skipped(amounts, cell):
    with pytest.raises(ValueError, match=r"line 3: amount .* is ambiguous.*--decimal"):
        amounts("5", cell, skip_bad_rows=True)


def test_the_flag_settles_an_ambiguous_amount(amounts):
    assert amounts("1,234", decimal=".") == [1234]
    assert amounts("1,234", decimal=",", scale=1000) == [1234]


def test_another_amount_far_below_settles_an_ambiguous_one(amounts, small_splits):
    assert amounts(*["1,234"] * 500, "2.0") == [1234] * 500 + [2]


def test_a_second_decimal_mark_in_one_file_is_refused(amounts):
    with pytest.raises(ValueError, match=r"line 4: amount '3,5' does not fit .*--decimal"):
        amounts("1.5", "2.5", "3,5", scale=10)


def test_a_fraction_points_to_scale(amounts):
    with pytest.raises(ValueError, match=r"'2\.5' is not a whole number.*--scale"):
        amounts("2.5")


@pytest.mark.parametrize(("cell", "scale"), [(2**60, 1), (2**64 + 1, 1), (2**62, 4), ("1e999", 1)])
def test_a_huge_amount_is_refused_not_wrapped(amounts, cell, scale):
    with pytest.raises(ValueError, match=r"limit of 2\*\*60"):
        amounts(cell, scale=scale)


def test_floats_mean_the_decimals_they_were_made_from():
    for column in (pa.array([19.99, 0.1 + 0.2]), pa.array([19.99, 0.3], pa.float32())):
        values, problems = to_amounts(column, 100, lambda: None)
        assert (list(values), problems) == ([1999, 30], {})


def test_floats_that_are_not_whole_are_problems():
    column = pa.array([1.0, 2.5, float("nan"), float("inf"), 1e30, 2.0**51 + 0.5])
    assert sorted(to_amounts(column, 1, lambda: None)[1]) == [1, 2, 3, 4, 5]


@settings(derandomize=True, deadline=None)
@given(st.integers(-(10**17), 10**17), st.sampled_from([",.", ".,", " ,", "'."]), st.booleans())
def test_a_formatted_amount_reads_back(cents, marks, grouped):
    text = format(Decimal(cents).scaleb(-2), ",f" if grouped else "f")
    column = pa.array([text.translate(str.maketrans(",.", marks))])
    values, problems = to_amounts(column, 100, lambda: marks[1])
    assert (list(values), problems) == ([cents], {})


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("0123456789.,-+eEx() ", max_size=8), st.sampled_from([".", ",", None]))
def test_fuzzed_amounts_read_the_same_quickly_and_slowly(text, mark):
    alone, wrong_alone = to_amounts(pa.array([text]), 100, lambda: mark)
    slowly, wrong_slowly = to_amounts(pa.array([text, "(1)"]), 100, lambda: mark)
    assert list(wrong_alone) == list(wrong_slowly)
    assert wrong_alone or alone[0] == slowly[0]
