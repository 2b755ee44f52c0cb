"""Warns of entries on a workbook's sheets Pipes and Nodes that have no effect."""

from inpdesign.errors import counted, listing
from inpdesign.spec.context import Context
from inpdesign.spec.user_table import UserTable
from inpdesign.spec.workbook.layout import FIRE_FLOW, TODAY

_SAME = 1e-4  # relative: the starter rounds the model's figures to six digits


def unused_entries(context: Context) -> list[str]:
    if not context.source.places.cells:
        return []
    nodes, pipes = context.tables.get("node"), context.tables.get("pipe")
    return (_fire_flows(context, nodes) if nodes else []) + (
        _changed_figures(context, pipes) if pipes else []
    )


def _fire_flows(context: Context, table: UserTable) -> list[str]:
    cases = str(context.source.values.get("cases")).lower()
    return [
        f"{table.path}: the column '{header}' has {counted(len(cells), 'flow')}, but no load case "
        "uses it, so those fires are not checked. On the sheet Load cases, switch on a row whose "
        f"fire.flow is: column = {header}"
        for header, cells in table.columns.items()
        if header.startswith(FIRE_FLOW) and cells and header.lower() not in cases
    ]


def _changed_figures(context: Context, table: UserTable) -> list[str]:
    network, notes = context.network, []
    figures = {
        "length": network.length / network.units.length,
        "diameter": network.diameter / network.units.diameter,
        "roughness": network.roughness,
    }
    for header, cells in table.columns.items():
        values = next((v for name, v in figures.items() if header.startswith(TODAY + name)), None)
        if values is None:
            continue
        if changed := [
            name
            for name, cell in cells.items()
            if isinstance(cell, float)
            and abs(values[network.link_index[name]] - cell) > _SAME * cell
        ]:
            notes.append(
                f"{table.path}: the column '{header}' differs from the model for "
                f"{listing(changed)}. The model's figure is used. To change a pipe as it is today, "
                "change the model."
            )
    return notes
