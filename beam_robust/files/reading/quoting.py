"""Where the quotes of delimited text let it be cut, found in one pass."""

from __future__ import annotations

from beam_robust.kernels import Octets, kernel, u64

_QUOTE, _FEED, _RETURN = b'"\n\r'


@kernel
def scan_quotes(data: Octets, delimiter: int) -> tuple[int, bool]:
    """The length of the rows whose quotes are closed, and whether some row spans lines.

    The length is -1 unless each quote opens a field, closes one or is doubled.
    """
    whole, inside, spans_lines, last = 0, False, False, len(data) - 1
    for at in range(len(data)):
        code = data[u64(at)]
        if code > _QUOTE:
            continue
        if code == _QUOTE:
            beside = at + 1 if inside else at - 1
            if 0 <= beside <= last:
                other = data[u64(beside)]
                if other != delimiter and other not in (_QUOTE, _FEED, _RETURN):
                    return -1, spans_lines
            inside = not inside
        elif code in (_FEED, _RETURN):
            spans_lines |= inside
            whole = whole if inside else at + 1
    return whole if inside else len(data), spans_lines
