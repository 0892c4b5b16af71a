"""The conditions of `where`, such as ``status>=400``."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.files.reading import amounts
from beam_robust.files.reading.cells import Doubt, Problems, Unskippable, is_text, mask, parse_each
from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.pattern import check_pattern
from beam_robust.files.reading.times import Times

_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_NUMBER = re.compile(r"[-+]?\d{1,30}(\.\d{1,30})?([eE][-+]?\d\d?)?")


class Condition:
    """Tests one column of one file. `columns` goes through it from the start, to settle doubts."""

    def __init__(
        self, sign: str, value: str, layout: Layout, columns: Callable[[], Iterator[pa.Array]]
    ) -> None:
        self._sign, self._value = sign, value
        self._compare = _ORDER.get(sign, operator.eq)
        self._number = Fraction(value) if _NUMBER.fullmatch(value) else None
        self.decimal_mark = Doubt(lambda: layout.decimal or amounts.find_decimal_mark(columns()))
        self.times = Times(layout, columns, lambda _: None)
        if "~" in sign:
            check_pattern(value, "--where")
        elif sign in _ORDER and self._number is None:
            self.times.bound(value)

    def test(self, column: pa.Array) -> tuple[np.ndarray, Problems]:
        """The rows that meet it, and those that cannot be tested. Null is like empty text."""
        kind = column.type
        if pa.types.is_nested(kind):
            raise Unskippable(f"values of type {kind} cannot be compared; check --where")
        texts = pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
        is_number = pa.types.is_floating(kind) or pa.types.is_decimal(kind)
        by_value = pa.types.is_timestamp(kind) or (is_number and self._number is not None)
        problems = Problems()
        if "~" in self._sign:
            met = mask(pc.match_substring_regex(texts, self._value))
        elif self._sign in _ORDER or (by_value and self._value):
            met = mask(pc.not_equal(texts, ""))
            rows = np.flatnonzero(met)
            if len(rows):
                values = (texts if self._number is not None else column).take(rows)
                met = met.copy()
                met[rows], wrong = self._by_value(values, is_text(column))
                problems = {int(rows[index]): error for index, error in wrong.items()}
        else:
            met = mask(pc.equal(texts, self._value))
        met = met != (self._sign == "!=")
        met[list(problems)] = False
        return met, problems

    def _by_value(self, column: pa.Array, as_typed: bool) -> tuple[np.ndarray, Problems]:
        if (bound := self._number) is None:
            micros, problems = self.times.convert(column)
            return self._compare(micros, self.times.bound(self._value)), problems
        mark = amounts.mark_of(column, self.decimal_mark) if as_typed else "."
        scale, values = 1, amounts.plain_integers(column)
        if values is None and mark:
            scale, values = 10**6, amounts.plain_decimals(column, mark, 10**6)
        if values is not None and (bound * scale).denominator == 1:
            return self._compare(values.to_numpy(), int(bound * scale)), {}
        return parse_each(
            column, lambda text: self._compare(amounts.read_amount(text, mark), bound)
        )
