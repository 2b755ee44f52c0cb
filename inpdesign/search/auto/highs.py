"""Linear and mixed-integer programs, solved by HiGHS."""

from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array

from inpdesign.arrays import Floats, Ints
from inpdesign.search.auto.meter import Meter

_LONG = 4000  # rows: from here a solve is slow enough to need interrupting


class SolverFailure(Exception):
    """HiGHS gave no answer to a program that has one."""


@dataclass
class Program:
    """Built a block at a time. Minimises."""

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

    def load(self, meter: Meter, whole: bool = False, **options: Any) -> highspy.Highs:
        meter.check()
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = csc_array((values, (rows, columns)), shape=(self.height, self.width))
        solver = highspy.Highs()
        options = {"output_flag": False, "threads": 1, **options}
        if meter.seconds_left < np.inf:
            options["time_limit"] = max(meter.seconds_left, 0.001)
        for name, value in options.items():
            solver.setOptionValue(name, value)
        if self.height > _LONG or whole:
            solver.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(meter.cancelled()))
            solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(meter.cancelled()))
        cost, lower, upper = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._rows)
        status = solver.passModel(
            *(self.width, self.height, matrix.nnz, 1, 1, 0.0),  # by columns; minimise; no offset
            *(cost, lower, upper, row_lower, row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            np.full(self.width, whole, dtype=np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverFailure("HiGHS refused the program")
        meter.work += 5e-4 + 3e-7 * matrix.nnz
        return solver


def solve_linear(
    program: Program, meter: Meter, basis: highspy.HighsBasis | None = None
) -> highspy.Highs:
    """Solve to optimality, from `basis` if that helps."""
    for start in (basis, None) if basis else (None,):
        solver = program.load(
            meter,
            simplex_iteration_limit=20 * program.height + 2000,
            simplex_dual_edge_weight_strategy=1,  # Devex: exact weights cost more than they save
            presolve="off" if program.height < _LONG else "on",
        )
        if start:
            solver.setBasis(start)
        solver.run()
        iterations = solver.getInfo().simplex_iteration_count
        meter.work += (iterations + 40) * (1e-5 + 2e-8 * program.height + 1e-9 * solver.getNumNz())
        if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return solver
        meter.check()
    raise SolverFailure(f"HiGHS ended with {solver.getModelStatus()}")
