"""The catalogues of equipment that `inpdesign init` writes, with made-up prices."""

from inpdesign.engine.network import FOOT, GALLON, Network
from inpdesign.inp.times import DAY
from inpdesign.spec.catalog import PLACEHOLDER
from inpdesign.spec.quantities import volume_unit

_PUMP_FLOWS = 0.02, 0.1, 0.5, 1.5  # as shares of the model's demand
_PUMP_HEADS = 15, 30, 60, 100  # metres
# The points of a usual curve: flow and head as shares of the design point, and efficiency.
_CURVE = (0.0, 1.25, 5), (1.0, 1.0, 75), (1.6, 0.6, 60)
_MOTOR_MARGIN = 1.25
_TANK_DAYS = 0.1, 0.25, 0.5, 1.0  # of the model's demand
_VALVES_MM, _VALVES_IN = (100, 150, 200, 300, 400, 600), (4, 6, 8, 12, 16, 24)
_GENERATORS_KW = 20, 50, 100, 200, 500, 1000
_LEAST_DEMAND = 0.005  # m3/s; for a model that has almost none


def starter_catalogues(network: Network) -> dict[str, str]:
    """Return the text of each catalogue by its file name. The sizes suit the model's demand."""
    demand = max(network.base_demand * network.multiplier, _LEAST_DEMAND)
    tables = {"pumps.csv": _pumps, "tanks.csv": _tanks, "valves.csv": _valves}
    tables |= {"generators.csv": _generators} if network.pumps else {}
    texts = {}
    for name, table in tables.items():
        header, *rows = table(network, demand)
        texts[name] = "".join([f"{header},note\n", *(f"{row},{PLACEHOLDER}\n" for row in rows)])
    return texts


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _pumps(network: Network, demand: float) -> list[str]:
    is_si = network.units.si
    flow_unit, head_unit = (1e-3, 1.0) if is_si else (GALLON / 60, FOOT)
    rows = [
        f"model,{'flow_lps,head_m' if is_si else 'flow_gpm,head_ft'},efficiency_pct,motor_kw,cost"
    ]
    for flow in (_rounded(share * demand / flow_unit) for share in _PUMP_FLOWS):
        for head in (_rounded(metres / head_unit) for metres in _PUMP_HEADS):
            kw = _rounded(_MOTOR_MARGIN * 9.81 * flow * flow_unit * head * head_unit / 0.75)
            price = _rounded(4000 + 5000 * kw**0.65)
            rows += [
                f"P{flow:g}-{head:g},{q * flow:g},{h * head:g},{efficiency},{kw:g},{price:.0f}"
                for q, h, efficiency in _CURVE
            ]
    return rows


def _tanks(network: Network, demand: float) -> list[str]:
    unit = volume_unit(network.units)
    volumes = (_rounded(days * DAY * demand / unit.si) for days in _TANK_DAYS)
    rows = (f"{volume:.0f},{_rounded(4000 * (volume * unit.si) ** 0.7):.0f}" for volume in volumes)
    return [f"volume_{unit.name},cost", *rows]


def _valves(network: Network, demand: float) -> list[str]:
    name, sizes = ("mm", _VALVES_MM) if network.units.si else ("in", _VALVES_IN)
    pairs = zip(sizes, _VALVES_MM, strict=True)
    return [f"diameter_{name},cost", *(f"{size},{5000 + 150 * mm}" for size, mm in pairs)]


def _generators(network: Network, demand: float) -> list[str]:
    return ["kw,cost", *(f"{kw},{_rounded(2000 * kw**0.75):.0f}" for kw in _GENERATORS_KW)]
