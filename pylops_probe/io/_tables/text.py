"""Decoding of text files, however an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    """Return a file's text, with ``\\n`` line ends and no byte-order mark.

    It reads UTF-8, UTF-16 and UTF-32, and takes anything else as Windows-1252. Numbers and ASCII names are
    the same in every such code page; other letters may not be.
    """
    return decode(Path(path).read_bytes(), str(path))


def decode(raw: bytes, name: str) -> str:
    """Decode the bytes of the file `name` as `read_text` does."""
    encoding = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    even, odd = raw[0::2].count(0), raw[1::2].count(0)
    if encoding is None and max(even, odd) > len(raw) / 4 and min(even, odd) <= len(raw) / 100:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"{name} starts as {encoding} text but is damaged at byte {error.start}. "
                "Save it again as UTF-8."
            ) from None
        text = raw.decode("cp1252", errors="replace")
    # Old DOS tools end a file with Ctrl-Z, and joined files carry marks inside.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise ValueError(f"{name} is not a text file: it holds zero bytes.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
