"""Linear and mixed-integer programs, solved by HiGHS."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.search.effort import Effort, SolverFailure

_MANY_ROWS = 8000  # with this many rows, the simplex method is too slow


@contextlib.contextmanager
def separate_threads() -> Iterator[None]:
    """Reset HiGHS's threads. It keeps their first number, and a user's script may use it too."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@dataclass
class Program:
    """A program to minimise. `columns` and `rows` add a block, and return its indices."""

    width: int = 0
    height: int = 0
    _columns: list[Floats] = field(default_factory=list)
    _rows: list[Floats] = field(default_factory=list)
    _entries: list[tuple[Ints, Ints, Floats]] = field(default_factory=list)

    def columns(self, lower: Floats, upper: Floats, cost: Floats | float = 0.0) -> Ints:
        self._columns.append(np.array(np.broadcast_arrays(cost, lower, upper), dtype=float))
        self.width += len(lower)
        return np.arange(self.width - len(lower), self.width)

    def rows(self, lower: Floats, upper: Floats) -> Ints:
        self._rows.append(np.array((lower, upper), dtype=float))
        self.height += len(lower)
        return np.arange(self.height - len(lower), self.height)

    def put(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        """Add entries. Those with a negative row or column are left out."""
        r, c, v = np.broadcast_arrays(rows, columns, values)
        used = (r >= 0) & (c >= 0) & (np.abs(v) > 1e-9)
        self._entries.append((r[used], c[used], v[used]))

    def load(self, effort: Effort, whole: Bools | None = None, **options: Any) -> highspy.Highs:
        """Return a solver with this program. `whole` marks the integer columns."""
        effort.check()
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = csc_array((values, (rows, columns)), shape=(self.height, self.width))
        solver = highspy.Highs()  # type: ignore[no-untyped-call]
        options = {"output_flag": False, "threads": 1, **options}
        if effort.seconds_left < np.inf:
            options["time_limit"] = max(effort.seconds_left, 0.001)
        for name, value in options.items():
            solver.setOptionValue(name, value)
        whole = np.zeros(self.width, dtype=bool) if whole is None else whole
        if self.height >= _MANY_ROWS or whole.any():
            solver.cbIpmInterrupt.subscribe(lambda event: event.interrupt(effort.cancelled()))
            solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(effort.cancelled()))
        cost, lower, upper = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._rows)
        status = solver.passModel(
            *(self.width, self.height, matrix.nnz, 1, 1, 0.0),  # by columns; minimise; no offset
            *(cost, lower, upper, row_lower, row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            whole.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverFailure("HiGHS refused the program")
        effort.computed(15 * matrix.nnz, passes=2)
        return solver


def solve_linear(
    program: Program, effort: Effort, basis: highspy.HighsBasis | None = None
) -> highspy.Highs:
    """Try simplex from `basis`, then from scratch, then the interior point method.

    Return the first solver that succeeds. On a large program only the last method is quick enough.
    """
    simplex = {
        "simplex_iteration_limit": 10 * program.height + 2000,
        "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights cost more than they save
        "presolve": "off",
    }
    interior = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-7}
    attempts: list[tuple[dict[str, Any], highspy.HighsBasis | None]] = [(interior, None)]
    if program.height < _MANY_ROWS:
        attempts[:0] = [(simplex, basis), (simplex, None)] if basis else [(simplex, None)]
    for options, start in attempts:
        solver = program.load(effort, **options)
        if start:
            solver.setBasis(start)
        solver.run()
        info, entries = solver.getInfo(), solver.getNumNz()
        # An iteration of the interior point method factorises the whole matrix.
        effort.iterated(info.simplex_iteration_count + 40, 20 * program.height + 2 * entries)
        effort.iterated(info.ipm_iteration_count, 1000 * entries)
        # "Unknown" is an optimum that misses a tolerance; EPANET will judge it anyway.
        is_inexact = solver.getModelStatus() == highspy.HighsModelStatus.kUnknown
        if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal or (
            is_inexact and solver.getSolution().value_valid and info.max_primal_infeasibility < 1e-3
        ):
            return solver
        effort.check()
    raise SolverFailure(f"HiGHS ended with {solver.getModelStatus().name}")
