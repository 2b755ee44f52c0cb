"""Sets many links of an open network at once, and solves a batch of such settings."""

import ctypes
import functools
import weakref
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.bulk import setter
from inpdesign.engine.open_network import OpenNetwork
from inpdesign.engine.run import Detail, Run, SolverWarning
from inpdesign.engine.toolkit import FRESH_FLOWS, Link, Node


class LinkFields:
    """Fields of a network's links that are set together. Only changed values are sent to EPANET.

    A MINOR_LOSS field takes its pipe's diameter as its value and must follow that pipe's DIAMETER
    field. EPANET rescales the loss with each new diameter, so rounding errors from earlier designs
    would remain. To prevent that, this field writes the coefficient from the file again.
    """

    def __init__(self, opened: OpenNetwork, links: Ints, fields: Ints) -> None:
        self._opened = weakref.proxy(opened)  # weak, so that a cache can use the network as its key
        units = opened.units
        self._scale = np.select(
            [fields == Link.DIAMETER, fields == Link.LENGTH, fields == Link.ROUGHNESS],
            [1 / units.diameter, 1 / units.length, opened.roughness_scale],
            1.0,
        )
        self._losses = np.flatnonzero(fields == Link.MINOR_LOSS)
        self._coefficients = opened.handle.values(Link.MINOR_LOSS)[links[self._losses]]
        self._links, self._fields = (links + 1).astype(np.int64), fields.astype(np.int64)
        self._current = np.full((1, len(links)), np.nan)
        self._applied: Floats | None = None  # the array that `apply` was last given

    def _changes(self, settings: Floats) -> tuple[Callable[[int, int], None], list[int]]:
        """Return a function that makes the changes, and the index where each row's changes end."""
        changed = settings != np.concatenate((self._current, settings[:-1]))
        self._current, self._applied = settings[-1:].copy(), None
        self._opened.forget_statuses()
        values = settings * self._scale
        if self._losses.size:
            values[:, self._losses] = self._coefficients
        where = np.flatnonzero(changed)
        columns = where % len(self._links)
        handle = self._opened.handle
        change = setter(
            handle.brief.EN_setlinkvalue,
            handle.pointer.value,
            self._links[columns],
            self._fields[columns],
            values.take(where),
            len(settings) > 1,
        )
        return change, changed.sum(axis=1).cumsum().tolist()

    def apply(self, setting: Floats) -> None:
        """Set the links. It costs nothing to apply the same array again, so do not change it."""
        if setting is not self._applied:
            change, ends = self._changes(setting[None])
            change(0, ends[0])
            self._applied = setting

    def solve_each(self, settings: Floats, detail: Detail) -> Run:
        """Solve a steady state for each row of settings, and return them as the steps of a run.

        A solve that fails gives heads of NaN. No statuses are read.
        """
        opened, handle = self._opened, self._opened.handle
        solve, brief, pointer = handle.library.EN_runH, handle.brief, handle.pointer
        failure, warnings = opened.codes.failure, list[SolverWarning]()
        start = (
            functools.partial(brief.EN_initH, pointer, FRESH_FLOWS)
            if opened.outage is None
            else opened.restart
        )
        read_nodes, read_links = handle.read_nodes, handle.read_links
        count, links = len(settings), opened.links if detail else 0
        head_store = (ctypes.c_double * (count * opened.nodes))()
        flow_store = (ctypes.c_double * (count * links))()
        heads = np.frombuffer(memoryview(head_store)).reshape(count, opened.nodes)
        now, byref = ctypes.byref(ctypes.c_long()), ctypes.byref
        head, flow, node_bytes = int(Node.HEAD), int(Link.FLOW), 8 * opened.nodes
        pumps = opened.codes.pumps if opened.reads_power else []
        power = np.empty((count, len(pumps)))
        change, ends = self._changes(settings)
        opened.forget_flows()
        for row, (first, last) in enumerate(pairwise([0, *ends])):
            change(first, last)
            start()
            code = solve(pointer, now)
            read_nodes(pointer, head, byref(head_store, row * node_bytes))
            if links:
                read_links(pointer, flow, byref(flow_store, row * 8 * links))
            if pumps:
                power[row] = opened.codes.of_pumps(Link.ENERGY)
            if code and failure(code, row, warnings):
                heads[row] = np.nan
        heads *= opened.units.length
        flows = heads[:, :0]
        if links:
            flows = np.frombuffer(memoryview(flow_store)).reshape(count, links) * opened.units.flow
        times, status = np.zeros(count, dtype=np.intp), np.empty((count, 0), dtype=np.int8)
        return Run(times, heads, flows, status, pump_power=power, warnings=tuple(warnings))
