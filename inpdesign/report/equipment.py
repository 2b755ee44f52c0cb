"""The works of a design other than pipes, as rows for the report and its tables."""

from dataclasses import dataclass

import numpy as np

from inpdesign.assets.asset import BillItem
from inpdesign.assets.equipment.item import Item, WrittenDesign
from inpdesign.programme.projects import Project
from inpdesign.report.schedule import Cell, Table

_COLUMNS = ["id", "action", "description", "cost", "project"]


@dataclass(frozen=True)
class EquipmentWork:
    item: Item
    description: str
    project: int  # its number in the order of building; 0 if the projects are not known
    links: list[int]  # of the written network, that mark it on the map
    year: int | None = None  # if the design has stages

    @property
    def text(self) -> str:
        return f"{self.item.action} {self.item.name}: {self.description}"

    @property
    def fields(self) -> dict[str, Cell]:
        item = self.item
        cells = item.name, item.action, self.description, round(item.price, 4), self.project or None
        return dict(zip(_COLUMNS, cells, strict=True)) | (
            {} if self.year is None else {"year": self.year}
        )


def works_of(
    items: list[Item], written: WrittenDesign, projects: list[Project]
) -> list[EquipmentWork]:
    """Return a row for each item that is a work, in the order of the projects."""
    numbers = {item: at for at, project in enumerate(projects, 1) for item in project.items}
    years = {item: project.year for project in projects for item in project.items}
    works = (
        EquipmentWork(
            item,
            item.describe(written),
            numbers.get(item, 0),
            _links(item, written),
            years.get(item),
        )
        for item in items
        if item.is_work
    )
    return sorted(works, key=lambda work: work.project)


def _links(item: Item, written: WrittenDesign) -> list[int]:
    network = written.network
    if not item.is_node:
        return [network.link_index[item.place]]
    node = network.node_index[item.place]
    return list(np.flatnonzero((network.start == node) | (network.end == node))[:1].tolist())


def equipment_table(works: list[EquipmentWork]) -> Table:
    return Table(
        [*works[0].fields] if works else _COLUMNS, [list(work.fields.values()) for work in works]
    )


def bill(works: list[EquipmentWork]) -> list[BillItem]:
    """Return a row of the bill of quantities for each work that has a price."""
    return [
        BillItem(work.item.action, f"{work.item.name}: {work.description}", 0, work.item.price)
        for work in works
        if work.item.price
    ]
