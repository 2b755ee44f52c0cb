"""The one error type that users see, and helpers for wording it."""

import difflib
from collections.abc import Iterable


class InpDesignError(Exception):
    """A problem that the user can fix. The message says where it is and what to do."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `choices`, or lists them if they are few."""
    known = list(choices)
    lowered = {choice.lower(): choice for choice in known[:50_000]}
    if nearest := difflib.get_close_matches(word.lower()[:80], lowered, n=1, cutoff=0.6):
        return f"Did you mean '{lowered[nearest[0]]}'?"
    if not known:
        return "There are none to choose from."
    return f"Choose from: {listing(known, 16)}."


def listing(names: Iterable[str], most: int = 6) -> str:
    """Join names with commas, and cut the list short after `most` names."""
    all_names = list(names)
    rest = f" and {len(all_names) - most:,} more" if len(all_names) > most else ""
    return ", ".join(all_names[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Return, for example, "1 pipe" or "2 pipes"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
