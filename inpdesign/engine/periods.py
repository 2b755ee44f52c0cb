"""Solves one period of a run many times, each time from other tank levels and link statuses."""

import ctypes
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.network import Kind
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.result_codes import SWITCHED_OFF
from inpdesign.engine.run import Detail, Run
from inpdesign.engine.toolkit import LAST_FLOWS, Link, Node, Time

OFF, FULLY_OPEN = -1.0, -2.0  # a link's *command* is one of these, or else its speed or setting


class States(NamedTuple):
    """All that one period passes on to the next, with a row for each way to get there."""

    heads: Floats  # per tank
    commands: Floats  # per link that may be switched

    def take(self, rows: Ints) -> "States":
        return States(self.heads[rows], self.commands[rows])


class Steps(NamedTuple):
    """The steps of several periods in one `Run`, one period after the other."""

    run: Run
    periods: Ints  # per step: the row of its period


class Periods:
    """Changes the open network for good, so do not use that for whole runs afterwards.

    Args:
        links: all links that the network's controls or rules switch, or that the caller will.

    Attributes:
        first: the state in which the file starts its run.
    """

    def __init__(self, opened: OpenNetwork, links: list[int]) -> None:
        self._opened, self._links, network = opened, links, opened.network
        self._read, self._nodes = opened.codes.reader(links), network.tank_nodes
        kinds = network.kind[links]
        self._has_setting = (kinds >= Kind.PUMP) & (kinds != Kind.GPV)
        self._ranges = np.array([[tank.lowest, tank.highest] for tank in network.tanks]).T
        opened.restart()
        heads = np.array([[tank.initial for tank in network.tanks]])
        self.first = States(heads, self._commands([self._switching()]))

    def _switching(self) -> tuple[list[float], list[float]]:
        return self._read(Link.STATE), self._read(Link.SETTING)

    def _commands(self, switching: list[tuple[list[float], list[float]]]) -> Floats:
        states, settings = np.array(switching).swapaxes(0, 1)
        running = np.where(self._has_setting & (settings > 0), settings, FULLY_OPEN)
        return np.where(states == SWITCHED_OFF, OFF, running)

    def solve(
        self, begin: int, end: int, starts: States, detail: Detail
    ) -> tuple[States, list[Steps]]:
        """Return the state at the end of each period, and the steps. A failure has heads of NaN."""
        opened, network, count = self._opened, self._opened.network, len(starts.heads)
        handle, first_commands = opened.handle, self.first.commands[0].tolist()
        brief, pointer, nodes = handle.brief, handle.pointer, (self._nodes + 1).tolist()
        handle.call(
            "settimeparam", Time.REPORT_STEP, ctypes.c_long(end)
        )  # so that a step ends there
        # EPANET refuses a level that rounding has put just beyond a limit.
        heads = np.clip(starts.heads, self._ranges[0] + 1e-9, self._ranges[1] - 1e-9)
        levels = ((heads - network.elevation[self._nodes]) / network.units.length).tolist()
        commands, step, began = starts.commands.tolist(), ctypes.c_long(), ctypes.c_long(begin)
        read_heads, ends = np.empty(opened.nodes), np.full((count, opened.nodes), np.nan)
        place, switching = ctypes.c_void_p(read_heads.ctypes.data), [self._switching()] * count
        row, now, periods, parts = -1, begin, list[int](), list[Steps]()

        def start_next() -> bool:
            nonlocal row, now
            row, now = row + 1, begin
            if row >= count:
                return False
            for node, level in zip(nodes, levels[row], strict=True):
                brief.EN_setnodevalue(pointer, node, Node.TANK_LEVEL, ctypes.c_double(level))
            brief.EN_initH(pointer, LAST_FLOWS)
            brief.EN_settimeparam(pointer, Time.NOW, began)
            for link, command, first in zip(
                self._links, commands[row], first_commands, strict=True
            ):
                if command != first:
                    field = Link.SETTING if command > 0 else Link.STATUS
                    value = command if command > 0 else command == FULLY_OPEN
                    brief.EN_setlinkvalue(pointer, link + 1, field, ctypes.c_double(value))
            return True

        def advance() -> bool:
            nonlocal now
            periods.append(row)
            code = brief.EN_nextH(pointer, ctypes.byref(step))
            now += step.value
            if code <= 100 and step.value and now < end:
                return True
            if now >= end:
                handle.read_nodes(pointer, Node.HEAD, place)
                ends[row], switching[row] = read_heads, self._switching()
            return start_next()

        while start_next():  # again only after a step that has failed
            run = opened.steps(detail, advance)
            parts += [Steps(run, np.array(periods))] if len(periods) == len(run.times) > 0 else []
            periods.clear()
        return States(ends[:, self._nodes] * network.units.length, self._commands(switching)), parts
