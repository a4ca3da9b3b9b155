"""TOML as editors and word processors save it."""

from __future__ import annotations

import re
import tomllib
from typing import Any

_TOKEN = re.compile(
    r"""(?P<kept>\#[^\n]*|\"\"\"[\s\S]*?\"\"\"|'''[\s\S]*?'''|'[^'\n]*')
      | "(?P<plain>[^"\n]*)"
      | ["“”„«](?P<double>[^"“”»\n]*)["“”»]
      | ['‘’‚](?P<single>[^'‘’\n]*)['‘’]
      | (?P<space>[^\S\n\t ]|\u200b)
      | (?P<minus>[−–])""",
    re.VERBOSE,
)
_ESCAPE = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}")
_FIXES = (
    (r"^\s*```", "Remove this line."),
    (r"^\s*(;|//|%)", "Start a comment with #."),
    (r"\b(True|False|TRUE|FALSE)\b|=\s*(?i:yes|no|on|off)\s*$", "Write true or false, in lower case."),
    (r"=\s*[-+]?\d+,\d+\s*$", "Write a decimal point, no thousands separator, and a list in [ ]."),
    (r"=\s*\(", "Write a list in [ ]."),
    (r"[=\[,]\s*[-+]?\.\d|\d\.\s*([],]|$)", "Write a digit on both sides of a decimal point."),
    (r"=\s*[-+]?[\d.]+\s*(k?m|m?s|k?Hz|k?m/s)\s*$", "Leave out the unit: values are in m, s, Hz and m/s."),
    (r"^\s*[\w.]+\s*:", "Write key = value."),
    (r"=\s*$", "Give a value, or remove the line."),
    (r"^[^\"]*\"[^\"]*$", "Close the quotes."),
    (r"=\s*([^\s\"'\[{\d+-]|\d+\s*[A-Za-z]{2})", 'Put text and paths in "quotes".'),
)


def _plain(match: re.Match[str]) -> str:
    kind = match.lastgroup or "kept"
    if kind in ("kept", "space", "minus"):
        return {"space": " ", "minus": "-"}.get(kind, match[0])
    text = match[kind]
    # No value needs a tab or a newline, so the backslashes of "data\new.sgy" are a path's.
    if "\\" in _ESCAPE.sub("", text):
        text = text.replace("\\", "\\\\")
    return f'"{text}"'


def parse(text: str, name: str) -> dict[str, Any]:
    """Parse the text of the file `name`, or say which line is wrong and how to fix it."""
    plain = _TOKEN.sub(_plain, text)
    try:
        return tomllib.loads(plain)
    except RecursionError:
        raise ValueError(f"{name} has brackets nested hundreds deep. Close each that is opened.") from None
    except tomllib.TOMLDecodeError as error:
        cause, _, where = str(error).partition(" (at ")
        found = re.search(r"line (\d+)", where)
        number = int(found[1]) if found else text.rstrip().count("\n") + 1
        line = plain.split("\n")[number - 1].partition("#")[0]
        fix = next((fix for pattern, fix in _FIXES if re.search(pattern, line)), None)
        if re.search("twice|overwrite", cause):
            fix = "Give each table and key once."
        shown = text.split("\n")[number - 1].strip()[:80]
        advice = fix or f"{cause}. A line is [table] or key = value, and each bracket must be closed."
        raise ValueError(f"{name}, line {number}: cannot read `{shown}`. {advice}") from None


def locate(text: str, table: str, key: str | None = None) -> int | None:
    """The line that opens a table or sets its key, if it is written in the usual way."""
    current, wanted = "", ("", table) if key is None else (table, key)
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+\s*([^\W\d][\w -]*?)\s*[].]", line):
            current = header[1]
            if current == table and key is None:
                return number
        elif (setting := re.match(r"\s*([\w-]+)\s*[.=]", line)) and (current, setting[1]) == wanted:
            return number
    return None
