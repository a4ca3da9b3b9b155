"""The types of value that a job may hold."""

from __future__ import annotations

import difflib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Kind:
    """A type of value: its name in messages, its test, and the words or keys that it may hold."""

    name: str
    fits: Callable[[Any], bool]
    words: tuple[str, ...] = ()
    keys: Mapping[str, Kind] = field(default_factory=dict)
    is_path: bool = False

    def __or__(self, other: Kind) -> Kind:
        return Kind(
            f"{self.name}, or {other.name}",
            lambda value: self.fits(value) or other.fits(value),
            self.words + other.words,
            {**self.keys, **other.keys},
            self.is_path or other.is_path,
        )

    def check(self, name: str, value: object) -> None:
        """Refuse a value of another type, naming it `name`."""
        if self.keys and isinstance(value, dict):
            for key, inner in value.items():
                if key not in self.keys:
                    raise ValueError(f"{name} has no key {key!r}; {nearest(key, self.keys)}.")
                self.keys[key].check(f"{name}.{key}", inner)
        if self.fits(value):
            return
        hint = ""
        if isinstance(value, str) and self.words and (word := closest(value, self.words)):
            hint = f" The nearest is {_shown(word)}."
        elif isinstance(value, str) and self.fits(_unquoted(value)):
            hint = " Leave out the quotes."
        raise ValueError(f"{name} must be {self.name}; got {_shown(value)}.{hint}")


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` most resembles, if it resembles any."""
    return next(iter(difflib.get_close_matches(word.lower(), list(choices), 1, 0.55)), None)


def nearest(word: str, choices: Iterable[str]) -> str:
    """A clause that names the nearest choice, or else all of them."""
    choices = list(choices)
    match = closest(word, choices)
    return f"the nearest is {match!r}" if match else f"use one of {', '.join(choices)}"


def _shown(value: object) -> str:
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) < 70 else f"{text[:66]} ..."


def _unquoted(text: str) -> object:
    try:
        return json.loads(text.lower())
    except ValueError:
        return text


def choice(*words: str) -> Kind:
    """One of some words."""
    name = f"one of {', '.join(map(_shown, words))}" if words[1:] else _shown(words[0])
    return Kind(name, lambda value: value in words, words)


def listed(name: str, item: Kind, *sizes: int) -> Kind:
    """A list that is not empty, and has one of `sizes` if any are given."""

    def fits(value: Any) -> bool:
        sized = isinstance(value, list) and (len(value) in sizes if sizes else bool(value))
        return sized and all(map(item.fits, value))

    return Kind(name, fits, is_path=item.is_path)


def inline(name: str, needed: set[str], **keys: Kind) -> Kind:
    """An inline table that has at least the keys `needed`."""
    return Kind(name, lambda value: isinstance(value, dict) and needed <= set(value), keys=keys)


FLAG = Kind("true or false", lambda value: isinstance(value, bool))
WHOLE = Kind("a whole number", lambda value: type(value) is int)
COUNT = Kind("a whole number above zero", lambda value: type(value) is int and value > 0)
_LARGEST = {int: 2**63, float: math.inf}
NUMBER = Kind("a number", lambda value: type(value) in _LARGEST and abs(value) < _LARGEST[type(value)])
POSITIVE = Kind("a number above zero", lambda value: NUMBER.fits(value) and value > 0)
TEXT = Kind("text in quotes", lambda value: isinstance(value, str))
PATH = Kind("a path in quotes", lambda value: isinstance(value, str) and bool(value.strip()), is_path=True)
SIZE = Kind('a size such as "2GB"', TEXT.fits) | Kind("bytes", NUMBER.fits)
