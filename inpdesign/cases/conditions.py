"""Reading what a load case changes in the network: its time, demands, links and tank levels."""

import math
import re

from inpdesign.assets.decisions import Decisions
from inpdesign.cases.demands import read_multiplier
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.inp.conditions import STATIC, Conditions, with_conditions
from inpdesign.inp.moments import Moment
from inpdesign.inp.operation import is_timed, switches
from inpdesign.inp.times import DAY, time_of_day
from inpdesign.spec.context import Context
from inpdesign.spec.schema import CaseSpec

_LONGEST = 366 * DAY
# Metres. EPANET shuts a tank that is within 0.15 mm of its lowest level.
_ABOVE_EMPTY = 5e-4
_TIME_OF_DAY = re.compile(r"(1[0-2]|0?[1-9])(?:[:.]([0-5][0-9]))? *([ap])\.?m\.?", re.IGNORECASE)


EACH_HOUR = "each hour"


def is_each_hour(spec: CaseSpec) -> bool:
    return (spec.time or "").strip().lower() in (EACH_HOUR, "every hour")


def read_conditions(
    context: Context, spec: CaseSpec, number: int, decisions: Decisions
) -> Conditions:
    """Return the conditions of one case. `number` is its place in the spec.

    A sweep over the hours gets those of its first hour.
    """
    network, keys = context.network, ("cases", number)
    new_pumps, new_tanks = decisions.new_pumps, decisions.new_tanks
    links = dict.fromkeys([*network.link_ids, *new_pumps]) if spec.closed else {}
    closed = context.selected(spec.closed, links, "link", *keys, "closed")
    pumps = [network.link_ids[pump.link] for pump in network.pumps] + new_pumps
    running = context.selected(spec.running, pumps, "pump", *keys, "running")
    for name in sorted({*closed} & {*running}):
        message = f"pump {name} is both closed and running. Take it out of one list."
        raise context.error(message, *keys, "running")
    if is_each_hour(spec) and not network.duration:
        raise context.error(
            "the model is a steady state, so it has no hours. Give it a Duration under [TIMES].",
            *keys,
            "time",
        )
    if spec.power_cut and not pumps:
        raise context.error(
            "the model has no pump, so a power cut does nothing.", *keys, "power_cut"
        )
    moment = _moment(context, "0:00" if is_each_hour(spec) else spec.time, *keys, "time")
    duration = 0 if moment else None
    if spec.duration is not None:
        duration = context.seconds(spec.duration, *keys, "duration")
        if duration > _LONGEST:
            raise context.error("this is over a year. Shorten it.", *keys, "duration")
    steady = not (network.duration if duration is None else duration)
    factor, by_junction = read_multiplier(context, spec.demand_multiplier, *keys)
    levels, shares = _tank_levels(context, spec, steady, new_tanks, *keys, "tank_levels")
    if spec.power_cut and not moment:
        moment = Moment(0, network.pattern_start, network.clock_start)
    return Conditions(
        demand_factor=max(factor, STATIC),
        junction_factors=frozenset((name, max(f, STATIC)) for name, f in by_junction.items()),
        closed=tuple(name for name in closed if name in network.link_index),
        stopped=tuple(name for name in closed if name not in network.link_index),
        power_cut=spec.power_cut,
        running=tuple(running),
        tank_levels=tuple(levels.items()),
        tank_shares=tuple(shares.items()),
        moment=moment,
        duration=duration,
    )


def _tank_levels(
    context: Context, spec: CaseSpec, steady: bool, new_tanks: list[str], *keys: str | int
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the level of each tank that the case names, above its bottom, in the file's units.

    In a steady state, a tank at its lowest level is meant to give the last of its water. It is
    set a little higher, so that EPANET does not shut it. The second result has the `new_tanks`
    that get a share of their range, which only a design can turn into a level.
    """
    network = context.network
    tanks = {network.node_ids[tank.node] for tank in network.tanks}
    rows = {row.words[0]: row for row in context.document.rows("TANKS") if row.words[0] in tanks}
    levels, shares = {}, {}
    for pattern, text in spec.tank_levels.items():
        for name in context.select([pattern], [*rows, *new_tanks], "tank", *keys):
            lowest, highest = map(float, rows[name].words[3:5]) if name in rows else (0.0, math.inf)
            percent = re.fullmatch(r"([0-9]+\.?[0-9]*) *%", text)
            if percent or text.lower() in ("min", "max"):
                share = float(percent[1]) / 100 if percent else float(text.lower() == "max")
                if name not in rows:
                    shares[name] = min(max(share, _ABOVE_EMPTY if steady else 0.0), 1.0)
                    continue
                level = lowest + share * (highest - lowest)
            else:
                level = context.quantity(text, "length", *keys) / network.units.length
            if not lowest - 1e-9 <= level <= highest + 1e-9:
                raise context.error(
                    f"tank {name} works between the levels {lowest:g} and {highest:g}. "
                    'Give a level between them, a share such as "50%", "min" or "max".',
                    *keys,
                )
            least = lowest + (_ABOVE_EMPTY / network.units.length if steady else 0.0)
            levels[name] = min(max(level, least), highest)
    return levels, shares


def _moment(context: Context, text: str | None, *keys: str | int) -> Moment | None:
    if text is None or text == "all":
        return None
    network, elapsed = context.network, _elapsed(context, text, *keys)
    if 0 < network.duration < elapsed:
        raise context.error(
            f"the model runs for {network.duration / 3600:g} hours from "
            f"{time_of_day(network.clock_start)}. Choose a time within them.",
            *keys,
        )
    statuses = _statuses_at(context, elapsed, *keys)
    return Moment(elapsed, network.pattern_start, network.clock_start, statuses)


def _elapsed(context: Context, text: str, *keys: str | int) -> int:
    """Return the seconds since the start of the run. A time with AM or PM is a clock time."""
    clock_start = context.network.clock_start
    if match := _TIME_OF_DAY.fullmatch(text.strip()):
        hours = int(match[1]) % 12 + (12 if match[3].lower() == "p" else 0)
        return (3600 * hours + 60 * int(match[2] or 0) - clock_start) % DAY
    elapsed = context.seconds(text, *keys)
    if clock_start and ":" in text and elapsed < DAY:
        context.warnings.append(
            f'{context.source.where(*keys)}: "{text}" counts from the start of the run. The '
            f"model's clock starts at {time_of_day(clock_start)}, so this is "
            f"{time_of_day(clock_start + elapsed)}. For a time by the clock, write "
            f'"{time_of_day(elapsed)}". To keep this time, write "{elapsed / 3600:g} h".'
        )
    return elapsed


def _statuses_at(context: Context, elapsed: int, *keys: str | int) -> tuple[tuple[str, str], ...]:
    """Return the status, at this time of the model's run, of each link with a timer or a rule."""
    network = context.network
    names = [
        name
        for name, rows in switches(context.document).items()
        if rows.actions or any(map(is_timed, rows.controls))
    ]
    if not (names and elapsed):
        return ()
    # A steady model has no duration, so it is run up to the time of the case.
    conditions = Conditions(duration=network.duration or elapsed, never_halts=True)
    opened = OpenNetwork(with_conditions(context.document, conditions, {}), context.engines[-1])
    steps = opened.statuses([network.link_index[name] for name in names], elapsed)
    for unsolved in [step.time for step in steps if not step.solved][:1]:
        context.warnings.append(
            f"{context.source.where(*keys)}: EPANET has no solution for the model at "
            f"{network.show_time(unsolved)}, so links that rules switch by levels or pressures may "
            "start this case in the wrong state. Set them with closed or running."
        )
    return tuple(zip(names, steps[-1].words, strict=True))
