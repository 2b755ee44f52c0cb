"""The one error type that users see, and helpers for wording it."""

import difflib
from collections.abc import Iterable


class InpDesignError(Exception):
    """Something that the user can mend. The message names the place and the cure."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them if they are few."""
    known = list(choices)
    lowered = {choice.lower(): choice for choice in known[:50_000]}
    if nearest := difflib.get_close_matches(word.lower()[:80], lowered, n=1, cutoff=0.6):
        return f"Did you mean '{lowered[nearest[0]]}'?"
    if not known:
        return "There are none to choose from."
    return f"Choose from: {listing(known, 16)}."


def listing(names: Iterable[str], most: int = 6) -> str:
    """Names joined by commas, cut short after `most`."""
    every = list(names)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest


def counted(number: int, noun: str) -> str:
    """'1 pipe', '2 pipes'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
