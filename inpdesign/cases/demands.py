"""Reading the demands that a load case or a stage asks for: multipliers and extra flows."""

from inpdesign.spec.context import Context
from inpdesign.spec.section import FromColumn


def read_multiplier(
    context: Context, value: float | FromColumn | None, *keys: str | int
) -> tuple[float, dict[str, float]]:
    """Return the general multiplier, and those of single junctions that take its place."""
    if isinstance(value, FromColumn):
        return 1.0, context.column(value, "junction", "factor", *keys, "demand_multiplier")
    return 1.0 if value is None else value, {}


def read_extra_demand(
    context: Context, given: dict[str, str], *keys: str | int
) -> dict[int, float]:
    """Return the extra flows by the number of each junction."""
    keys, known = (*keys, "extra_demand"), context.junctions
    if "column" in given and given.keys() <= {"column", "unit"} and "column" not in known:
        flows = context.at_junctions(FromColumn.model_validate(given), "flow", *keys)
        return {node: flow for node, flow in flows.items() if flow and node not in context.absent}
    flows = {}
    for pattern, text in given.items():
        flow = context.quantity(text, "flow", *keys)
        for name in context.select([pattern], known, "junction", *keys):
            flows[known[name]] = flows.get(known[name], 0.0) + flow
    return {node: flow for node, flow in flows.items() if node not in context.absent}
