"""How much each pump of a design runs in the base case, and where on its curve."""

import math
from typing import NamedTuple

import numpy as np

from inpdesign.limits.pump_operation import most_starts
from inpdesign.verdict.assessment import Assessment

# The Hydraulic Institute's preferred operating region, as shares of the best-efficiency flow.
EFFICIENT_RANGE = 0.7, 1.2
_TRACE = 1e-7  # m3/s; less is the solver's error


class PumpDuty(NamedTuple):
    pump: str
    hours: float  # in a mean day
    starts: int  # the most in any day; the end of the run is joined to its start
    least: float  # the range of its flow while it runs
    most: float
    shares: tuple[float, float]  # the same, as shares of its best-efficiency flow; NaN if unknown

    @property
    def is_efficient(self) -> bool:
        return not (self.shares[0] < EFFICIENT_RANGE[0] or self.shares[1] > EFFICIENT_RANGE[1])

    @property
    def shares_in_words(self) -> str:
        known = (f"{share:.0%}" for share in self.shares if not math.isnan(share))
        return " to ".join(dict.fromkeys(known))


def pump_duties(assessment: Assessment) -> list[PumpDuty]:
    if (run := assessment.base.operation) is None:
        return []
    network, steps, duties = assessment.network, max(run.end, 1), []
    seconds = np.diff(run.times[: run.end + 1]) if run.end else np.ones(1)
    for number, pump in enumerate(network.pumps):
        flows, speeds = run.pump_flows[:steps, number], run.pump_speeds[:steps, number]
        runs, name = (flows > _TRACE) & (speeds > 0), network.link_ids[pump.link]
        if not runs.any():
            duties.append(PumpDuty(name, 0.0, 0, 0.0, 0.0, (math.nan, math.nan)))
            continue
        shares = flows[runs] / speeds[runs] / pump.best_flow
        duties.append(
            PumpDuty(
                name,
                24 * float(seconds @ runs / seconds.sum()),
                int(most_starts(runs, run.times[:steps])),
                float(flows[runs].min()),
                float(flows[runs].max()),
                (float(shares.min()), float(shares.max())),
            )
        )
    return duties
