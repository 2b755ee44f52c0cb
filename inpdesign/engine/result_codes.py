"""Interprets EPANET's return codes and link states after a step is solved."""

import ctypes
from collections import deque
from collections.abc import Callable
from functools import cached_property
from itertools import islice, repeat

import numpy as np

from inpdesign.engine.network import Kind
from inpdesign.engine.run import ACTIVE, CLOSED, OPEN, SolverWarning, Trouble
from inpdesign.engine.toolkit import Handle, Link

# By a link's state: cannot lift, closed for now, closed, open, active, and three kinds of trouble.
STATUS_OF_STATE = np.array([CLOSED] * 3 + [OPEN, ACTIVE] + [OPEN] * 3, dtype=np.int8)
_CANNOT_LIFT, SWITCHED_OFF, _OPEN = 0, 2, 3  # states
_TROUBLES: dict[float, Trouble] = {
    _CANNOT_LIFT: "pump_head",
    5: "pump_curve",
    6: "valve_flow",
    7: "valve_pressure",
}
_UNBALANCED, _LINK_WARNINGS = 1, (4, 5)  # EN_runH's warnings
_TRIALS, _EXTRA_TRIALS, _ITERATIONS = 0, 14, 0  # two options and a statistic
_EXTRA_SOLVES = 12  # each with a different number of trials, to see a link both open and closed


class ResultCodes:
    """Reads the step that a handle has just solved."""

    def __init__(self, handle: Handle, pumps_and_valves: int, flow_unit: float) -> None:
        self._handle, self._count, self._flow_unit = handle, pumps_and_valves, flow_unit
        self._trials = handle.real("getoption", _TRIALS)
        self.accept_unstable = self.accept_unbalanced = False

    @cached_property
    def _kinds(self) -> dict[int, int]:
        """The kind of each pump and valve. Reading from the end avoids most of the pipes."""
        handle = self._handle
        kinds = ((i - 1, handle.integer("getlinktype", i)) for i in range(handle.links, 0, -1))
        return dict(sorted(islice((pair for pair in kinds if pair[1] >= Kind.PUMP), self._count)))

    @cached_property
    def pumps(self) -> list[int]:
        return [link for link, kind in self._kinds.items() if kind == Kind.PUMP]

    def value(self, link: int, what: Link) -> float:
        return self._handle.real("getlinkvalue", link + 1, what)

    def of_pumps(self, what: Link) -> list[float]:
        """Return a value of every pump. This is several times quicker than calling `value`."""
        return self._pump_reader(what)

    @cached_property
    def _pump_reader(self) -> Callable[[Link], list[float]]:
        return self.reader(self.pumps)

    def reader(self, links: list[int]) -> Callable[[Link], list[float]]:
        """Return a function that reads one value of each of these links."""
        values, indices = (ctypes.c_double * len(links))(), [link + 1 for link in links]
        places = [ctypes.byref(values, 8 * place) for place in range(len(values))]
        get, project = self._handle.brief.EN_getlinkvalue, self._handle.pointer

        def read(what: Link) -> list[float]:
            deque(map(get, repeat(project), indices, repeat(int(what)), places), 0)
            return values[:]

        return read

    def state(self, link: int) -> float:
        """Return a link's state. A pump at its shut-off head is open, however its flow rounds."""
        state = self.value(link, Link.STATE)
        return _OPEN if state == _CANNOT_LIFT and self.value(link, Link.STATUS) else state

    def failure(self, code: int, step: int, warnings: list[SolverWarning]) -> str:
        """Return why a step with a code other than 0 failed, or "". Also add to `warnings`."""
        handle = self._handle
        if code > 100:
            return "found no solution"
        if self.accept_unbalanced:
            return ""
        if code == _UNBALANCED:
            halts = handle.real("getoption", _EXTRA_TRIALS) < 0
            return "did not converge and halted" if halts else "did not converge"
        # Other warnings overwrite the code for an unstable solution, so count the trials.
        if handle.real("getstatistic", _ITERATIONS) > self._trials:
            if not self.accept_unstable:
                return "gave an unstable solution"
            warnings.append(SolverWarning(step, "unstable"))
        for link, kind in self._kinds.items() if code in _LINK_WARNINGS else ():
            if trouble := _TROUBLES.get(self.state(link)):
                flow = self.value(link, Link.FLOW) * self._flow_unit
                unit = self._flow_unit if kind == Kind.FCV else 1.0
                setting = self.value(link, Link.SETTING) * unit
                warnings.append(SolverWarning(step, trouble, link, flow, setting))
        return ""

    def switching(self) -> list[int]:
        """Return the links that keep switching in a failed step. This overwrites its results."""
        handle, seen = self._handle, []
        for trials in range(2, 2 + _EXTRA_SOLVES):
            handle.call("setoption", _TRIALS, ctypes.c_double(trials))
            handle.library.EN_runH(handle.pointer, ctypes.byref(ctypes.c_long()))
            seen.append(STATUS_OF_STATE[handle.values(Link.STATE).astype(np.intp)])
        handle.call("setoption", _TRIALS, ctypes.c_double(self._trials))
        changes = (np.diff(seen, axis=0) != 0).sum(axis=0)
        return [int(link) for link in np.argsort(-changes, kind="stable") if changes[link] > 1]

    def status_word(self, link: int) -> str:
        """Return the word for [STATUS] that gives a link its current status or setting."""
        state, setting = self.value(link, Link.STATE), self.value(link, Link.SETTING)
        return status_word(self._kinds.get(link, Kind.PIPE), state, setting)


def status_word(kind: int, state: float, setting: float) -> str:
    """Return the word for [STATUS] that gives a link of this kind this state and setting."""
    if kind == Kind.PUMP:
        return "Closed" if state == SWITCHED_OFF else repr(setting)
    # A valve that is fixed open or closed has no setting, which EPANET gives as 0 or less.
    if kind > Kind.PUMP and kind != Kind.GPV and (setting > 0 or state > _OPEN):
        return repr(max(setting, 0.0))
    return "Closed" if state == SWITCHED_OFF else "Open"
