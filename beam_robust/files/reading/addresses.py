"""Telling which keys are IP addresses, so that the others can be bad rows."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.files.reading.cells import Problems, flag, is_text, mask
from beam_robust.files.text import quote
from beam_robust.robust.tracking.networks import packed_address

_PART = r"(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_DOTTED = rf"^({_PART}\.){{3}}{_PART}$"


def not_addresses(keys: pa.Array) -> Problems:
    wrong = np.ones(len(keys), bool)
    if is_text(keys):
        others = keys.filter(pc.invert(pc.match_substring_regex(keys, _DOTTED))).unique()
        bad = [key for key in others.to_pylist() if not packed_address(key)]
        wrong = mask(pc.is_in(keys, pa.array(bad, keys.type)))
    return flag(keys, wrong, lambda key: f"key {quote(key)} is no IP address")
