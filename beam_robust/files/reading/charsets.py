"""Which encoding a text has, and turning it into UTF-8."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import islice

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The Windows code pages of other scripts than Latin, commonest first.
_CODE_PAGES = [
    *("cp1251", "gb18030", "cp932", "cp949", "cp950"),
    *("cp1253", "cp1255", "cp1256", "cp874"),
]
_WORD_BEYOND_ASCII = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff ]{0,200}")
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}")
# Letters of cp1250 that cp1252 would show as signs inside a word, or not at all.
_CENTRAL_EUROPEAN = re.compile(rb"[\x8d\x8f\x9d]|[a-z][\xb3\xb9\xbe\xbf][a-z]")
_WORDS_SAMPLED = 2000


class Decoder:
    """Decodes one input. Without a mark in `start` or a `given` encoding, `sample` is judged."""

    def __init__(
        self,
        start: bytes,
        given: str | None,
        sample: Callable[[], Iterable[bytes]],
        note: Callable[[str], None],
    ) -> None:
        self._sample = sample
        self._note = note
        self._known = _marked_encoding(start) or given
        if self._known and codecs.lookup(self._known).name == "utf-8-sig":
            self._known = "utf-8"
        # Encodings like UTF-16 are decoded before lines are cut; the others after, if at all.
        self.before_cutting = not _extends_ascii(self._known or "utf-8")

    def transcoder(self) -> Callable[[bytes], bytes]:
        """What each block goes through before lines are cut. An empty block ends the input."""
        if not self.before_cutting:
            return bytes
        decoder = codecs.getincrementaldecoder(self._encoding)()

        def transcode(block: bytes) -> bytes:
            try:
                return decoder.decode(block, final=not block).encode()
            except UnicodeError as error:
                cause = getattr(error, "reason", error)
                raise ValueError(
                    f"not valid {self._encoding} ({cause}); name another --encoding"
                ) from None

        return transcode

    def decode(self, lines: bytes) -> bytes:
        """As UTF-8. Bytes that do not decode stay, and spoil only a row that needs them."""
        if self.before_cutting or lines.isascii() or self._encoding == "utf-8":
            return lines
        return lines.decode(self._encoding, "surrogateescape").encode("utf-8", "surrogatepass")

    @cached_property
    def _encoding(self) -> str:
        if self._known:
            return self._known
        guess = _guess_encoding(self._sample())
        if guess != "utf-8":
            self._note(f"not UTF-8, so read as {guess}; if keys look wrong, name the --encoding")
        return guess


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that the first bytes give away: by a mark, or by the zeros of UTF-16."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){3}", start):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){3}", start):
        return "utf-16-be"
    return None


def _extends_ascii(encoding: str) -> bool:
    """Whether lines and fields can be found before decoding."""
    return b'\r\n",;\t|+a\x1b$B'.decode(encoding, "replace") == '\r\n",;\t|+a\x1b$B'


def _guess_encoding(blocks: Iterable[bytes]) -> str:
    """Judge an unmarked file by the first of its blocks that is not ASCII."""
    block = next((block for block in blocks if not block.isascii()), b"")
    text = block.decode("utf-8", "replace")
    broken = text.count("\ufffd") - block.count("\ufffd".encode())
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    # Other encodings seldom form UTF-8 by chance, so this is UTF-8 with a few damaged rows.
    if sound >= broken:
        return "utf-8"
    return _guess_code_page(block)


def _guess_code_page(block: bytes) -> str:
    # Numbers, addresses and English around the words in question only mislead the detector.
    words = {word[0]: None for word in islice(_WORD_BEYOND_ASCII.finditer(block), _WORDS_SAMPLED)}

    def common(sign: re.Pattern[bytes]) -> bool:
        return 5 * sum(bool(sign.search(word)) for word in words) > len(words)

    # On a list of names the detector cannot tell the Latin pages apart.
    if not common(_OTHER_SCRIPT):
        return "cp1250" if common(_CENTRAL_EUROPEAN) else "cp1252"
    import charset_normalizer

    matches = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES)
    tied = {
        encoding
        for match in matches
        if match.chaos <= matches[0].chaos and match.coherence >= matches[0].coherence
        for encoding in match.could_be_from_charset
    }
    return next((page for page in _CODE_PAGES if page in tied), "cp1252")
