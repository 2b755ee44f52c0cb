"""Where two versions of EPANET give different results for one load case."""

from dataclasses import dataclass

import numpy as np

from inpdesign.engine.network import Network
from inpdesign.engine.run import CLOSED
from inpdesign.verdict.engine_result import EngineResult

NOTICEABLE = 0.1  # metres: an engineer reads pressures no closer than this
APART = 0.005  # metres: a design at its limits in one engine then often fails in the other
_VACUUM = -10.0  # metres: two pressures below this are both impossible, so they count as equal


@dataclass(frozen=True)
class Difference:
    """The largest difference in one case. Each pair starts with the name of an engine."""

    case: str
    size: float  # in metres; inf if only one solves the case, or supplies a node
    served: float = 0.0  # the same, at junctions with a minimum pressure
    node: str = ""
    time: int = 0
    pressures: tuple[tuple[str, float], ...] = ()  # the node's lowest; not finite if it is cut off
    failures: tuple[tuple[str, str], ...] = ()
    link: str = ""  # a link that is closed in only one engine at that time
    closed_in: str = ""


def difference(
    network: Network, written: Network, one: EngineResult, other: EngineResult
) -> Difference:
    case, both = one.case, (one, other)
    if bool(one.run.failure) != bool(other.run.failure):
        return Difference(
            case.name, np.inf, np.inf, failures=tuple((c.engine, c.run.failure) for c in both)
        )
    if one.run.failure:
        return Difference(case.name, 0.0)
    lows = np.array([result.pressure.min(axis=0) for result in both])
    with np.errstate(invalid="ignore"):
        gap = np.nan_to_num(np.abs(lows[0] - lows[1]), nan=0.0, posinf=np.inf)
    # Where a node is cut off and idle in one engine, the other matters only if it is too low.
    met = lows >= [result.case.min_pressure() for result in both]
    gap[(lows == np.inf).any(axis=0) & met.all(axis=0)] = 0
    gap[(lows.max(axis=0) < _VACUUM) & (met[0] == met[1])] = 0
    at_customers = np.where(np.isnan(case.required()), 0, gap)
    node = int((at_customers if at_customers.max() > NOTICEABLE else gap).argmax())
    if gap[node] <= NOTICEABLE:
        return Difference(case.name, float(gap[node]), float(at_customers.max()))
    lower = both[int(lows[:, node].argmin())]
    time = int(lower.run.times[lower.pressure[:, node].argmin()])
    closed = [c.run.status[np.searchsorted(c.run.times, time, "right") - 1] == CLOSED for c in both]
    links = np.flatnonzero(closed[0] != closed[1])
    link = int(links[written.kind[links].argmax()]) if links.size else None  # not a pipe, if any
    return Difference(
        case.name,
        float(gap[node]),
        float(at_customers.max()),
        network.node_ids[node],
        case.start + time,
        tuple((result.engine, float(low)) for result, low in zip(both, lows[:, node], strict=True)),
        link="" if link is None else written.link_ids[link],
        closed_in="" if link is None else both[int(closed[1][link])].engine,
    )
