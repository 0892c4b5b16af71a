"""Amounts as people write them, turned into exact integers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.files.reading.cells import (
    Misread,
    Problems,
    Unskippable,
    flag,
    is_text,
    parse_each,
    text_bytes,
    trim,
)
from beam_robust.files.text import quote

MAX_AMOUNT = 2**60  # The sketches refuse counts from here on.
_LONGEST = 100  # Characters. No amount below the limit needs more, and long ones are slow.


def _number(point: str, separators: str) -> re.Pattern[str]:
    # Groups of two come before the last group in India: 12,34,567.
    # Nobody groups the digits before an exponent, so 1.500E+03 has one reading.
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{separators}])(?:\d{{2,3}}(?P=gap))*\d{{3}}(?![eE])"
    return re.compile(
        rf"(?=[{point}]?\d)(?P<whole>{grouped}|\d*)(?:[{point}](?P<part>\d*))?"
        r"(?:[eE](?P<exponent>[-+]?\d{1,3}))?",
        re.ASCII,
    )


_NUMBERS = {".": _number(".", ", '\u2019"), ",": _number(",", ". '\u2019")}
_SIGNED = re.compile(r"\((?P<a>.+)\)|-(?P<b>.+)|(?P<c>.+)-|\+?(?P<plain>.*)", re.DOTALL)
_CURRENCY = re.compile(r"^([-+(]?) ?[$€£¥] ?| ?[$€£¥](?=\)?$)")


def to_amounts(
    column: pa.Array, scale: int, decimal_mark: Callable[[], str | None]
) -> tuple[np.ndarray, Problems]:
    """`column` times `scale`. `decimal_mark` may read the whole file, so it is asked last."""
    if pa.types.is_decimal(column.type):
        return to_amounts(column.cast(pa.string()), scale, lambda: ".")
    if pa.types.is_floating(column.type):
        return _from_floats(column, scale)
    if pa.types.is_integer(column.type):
        values = column.to_numpy()
        most = (MAX_AMOUNT - 1) // scale
        fits = -most <= int(values.min(initial=0)) and int(values.max(initial=0)) <= most
        problems = {} if fits else flag(column, (values > most) | (values < -most), _too_large)
        values = values.astype(np.int64, copy=False)
        return values * scale if scale > 1 else values, problems
    if not is_text(column):
        raise Unskippable(f"amounts of type {column.type} are not numbers; check --delta")
    column = trim(column)
    if (integers := plain_integers(column)) is not None:
        return to_amounts(integers, scale, decimal_mark)
    mark = mark_of(column, decimal_mark)
    if mark and (scaled := plain_decimals(column, mark, scale)) is not None:
        return to_amounts(scaled, 1, decimal_mark)
    return parse_each(column, lambda text: _parse(text, scale, mark))


def mark_of(column: pa.Array, decimal_mark: Callable[[], str | None]) -> str | None:
    return decimal_mark() if pc.any(pc.match_substring_regex(column, "[.,]")).as_py() else "."


def find_decimal_mark(columns: Iterable[pa.Array]) -> str | None:
    """The mark of the first amounts that can be read in only one way, such as 1,5 or 1,234.5."""
    for column in filter(is_text, columns):
        marked = column.filter(pc.match_substring_regex(column, "[.,]"))
        lead = 0
        for text in pc.unique(marked).to_pylist():
            lead += (_read(text, ".") is not None) - (_read(text, ",") is not None)
            if abs(lead) == 100:  # No few typing errors outvote that.
                break
        if lead:
            return "." if lead > 0 else ","
    return None


def plain_integers(column: pa.Array) -> pa.Array | None:
    """A column of text as int64, if all of it is digits after an optional minus."""
    codes = text_bytes(column)
    # Arrow alone would also take 0x10, and is slow to fail.
    if not ((codes - np.uint8(ord("0")) <= 9) | (codes == ord("-"))).all():
        return None
    try:
        column[:1].cast(pa.int64())
        return column.cast(pa.int64())
    except pa.ArrowInvalid:
        return None


def plain_decimals(column: pa.Array, mark: str, scale: int) -> pa.Array | None:
    """A column of text times `scale` as int64, if all of it is like -12.5 and comes out whole."""
    plain = rf"^[-+]?\d{{1,12}}([{mark}]\d{{1,6}})?$"
    if not pc.all(pc.match_substring_regex(column, plain)).as_py():
        return None
    decimals = pc.replace_substring(column, ",", ".").cast(pa.decimal128(18, 6))
    try:
        return pc.multiply(decimals, pa.scalar(scale, pa.decimal128(19))).cast(pa.int64())
    except pa.ArrowInvalid:
        return None


def _from_floats(column: pa.Array, scale: int) -> tuple[np.ndarray, Problems]:
    stored = column.to_numpy()
    with np.errstate(all="ignore"):
        scaled = stored.astype(np.float64) * scale
        whole = np.rint(scaled)
        # 19.99 has no exact float, and 0.1 + 0.2 is off by one more bit; both mean whole cents.
        meant = (whole / scale).astype(stored.dtype) == stored
        meant |= np.abs(scaled - whole) <= np.minimum(np.abs(whole) * 2.0**-50, 2.0**-10)
    fits = np.abs(whole) < MAX_AMOUNT
    digits = np.finfo(stored.dtype).precision + (stored.itemsize < 8)
    problems = flag(
        column,
        ~meant & np.isfinite(stored),
        lambda value: _not_whole(value, Fraction(f"{value:.{digits}g}"), scale),
        Misread,
    )
    problems |= flag(column, ~fits, _too_large) | flag(column, ~np.isfinite(stored), _no_number)
    return np.where(fits, whole, 0).astype(np.int64), problems


def read_amount(text: str, mark: str | None) -> Fraction:
    readings = {_read(text, point) for point in mark or ".,"} - {None}
    if len(readings) > 1:
        raise Unskippable(
            f"amount {quote(text)} is ambiguous: nothing in the file shows whether it has "
            "thousands or decimals; name the decimal mark with --decimal . or --decimal ,"
        )
    if (amount := next(iter(readings), None)) is None:
        if any(_read(text, point) is not None for point in ".,"):
            raise Misread(
                f"amount {quote(text)} does not fit the file's decimal mark {mark!r}; "
                "correct it, or check --decimal"
            )
        raise ValueError(_no_number(text))
    return amount


def _parse(text: str, scale: int, mark: str | None) -> int:
    amount = read_amount(text, mark) * scale
    if amount.denominator != 1:
        raise Misread(_not_whole(text, amount / scale, scale))
    if abs(amount) >= MAX_AMOUNT:
        raise ValueError(_too_large(text))
    return int(amount)


def _read(text: str, point: str) -> Fraction | None:
    """The value of `text` if `point` is the decimal mark."""
    # NFKC mends full-width digits and no-break spaces, but would also read 10² as 102.
    if len(text) > _LONGEST or any(char.isnumeric() and not char.isdecimal() for char in text):
        return None
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()
    signed = _SIGNED.fullmatch(_CURRENCY.sub(r"\1", text))
    assert signed and signed.lastgroup  # Its last branch matches anything.
    if not (number := _NUMBERS[point].fullmatch(signed[signed.lastgroup])):
        return None
    part = number["part"] or ""
    digits = int(re.sub(r"\D", "", number["whole"]) + part)
    value = digits * Fraction(10) ** (int(number["exponent"] or 0) - len(part))
    return value if signed.lastgroup == "plain" else -value


def _no_number(value: object) -> str:
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z0-9+/]+==?", value):
        return f"amount {quote(value)} is Base64; give Debezium decimal.handling.mode=string"
    return "the amount is empty" if value == "" else f"amount {quote(value)} is not a number"


def _not_whole(value: object, amount: Fraction, scale: int) -> str:
    scaled = f" times {scale:,}" if scale > 1 else ""
    # Money that shows one decimal has two in other rows.
    scales = (10**digits for digits in range(2, 10) if 10**digits > scale)
    enough = next((factor for factor in scales if (amount * factor).denominator == 1), None)
    hint = f"pass --scale {enough}" if enough else "round it to nine decimals or fewer"
    return f"amount {quote(value)}{scaled} is not a whole number; {hint}"


def _too_large(value: object) -> str:
    return f"amount {quote(value)} reaches the limit of 2**60 once scaled; use a coarser unit"
