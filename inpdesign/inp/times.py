"""Converts times to and from text. All numbers are in seconds."""

from inpdesign.inp.document import is_number

DAY = 86_400


def clock(seconds: float) -> str:
    """Return hours and minutes, as in "30:15", and seconds where there are any."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def time_of_day(seconds: float) -> str:
    """Return a time on the twelve-hour clock that EPANET uses, as in "6:30 PM"."""
    hours, _, rest = clock(seconds % DAY).partition(":")
    return f"{(int(hours) - 1) % 12 + 1}:{rest} {'AM' if int(hours) % 24 < 12 else 'PM'}"


def with_time_of_day(elapsed: float, clock_start: int) -> str:
    """Return the time since the start. Add the time of day unless the run starts at midnight."""
    if not clock_start:
        return clock(elapsed)
    return f"{clock(elapsed)} ({time_of_day(clock_start + elapsed)})"


def seconds_in(words: list[str]) -> int:
    """Return the seconds in a time that EPANET has accepted: a number and an optional unit."""
    parts = [float(part) if is_number(part) else 0.0 for part in words[0].split(":")]
    amount = sum(part / 60**place for place, part in enumerate(parts))
    unit = words[1].upper()[:3] if len(words) > 1 else ""
    if unit in ("AM", "PM"):
        amount = amount % 12 + (12 if unit == "PM" else 0)
    return round(amount * {"SEC": 1, "MIN": 60, "DAY": DAY}.get(unit, 3600))
