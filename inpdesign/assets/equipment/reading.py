"""Turns the spec's sections on pumps, tanks, valves, candidates and operation into assets."""

from collections.abc import Iterator

from inpdesign.assets.equipment.boosters import Boosters
from inpdesign.assets.equipment.candidates import Candidate
from inpdesign.assets.equipment.equipment import Equipment
from inpdesign.assets.equipment.operation import Timetables
from inpdesign.assets.equipment.section_reader import SectionReader, Shared
from inpdesign.assets.equipment.stations import Station
from inpdesign.assets.equipment.tanks import LargerTanks, NewTanks
from inpdesign.assets.equipment.triggers import TriggerLevels
from inpdesign.assets.equipment.valves import NewValves, ValveSettings
from inpdesign.assets.pipes.groups import Catalogues
from inpdesign.inp.editor import Editor
from inpdesign.model.model import Model
from inpdesign.spec.context import Context


def read_equipment(context: Context, model: Model, catalogues: Catalogues) -> list[Equipment]:
    """Return an asset for each section. One may depend on the items of those before it."""
    spec, assets = context.source.spec, list[Equipment]()
    if not spec.has_equipment:
        return []
    shared = Shared(context, model, Editor(model.document))

    def sections(name: str) -> Iterator[SectionReader]:
        return (SectionReader(shared, name, *pair) for pair in enumerate(getattr(spec, name)))

    for reader, candidate in zip(sections("candidates"), spec.candidates, strict=True):
        assets.append(Candidate(reader, candidate))
    for reader, pumps in zip(sections("pumps"), spec.pumps, strict=True):
        assets.append((Boosters if _has_sites(reader, "in_pipes") else Station)(reader, pumps))
    for reader, tanks in zip(sections("tanks"), spec.tanks, strict=True):
        if not _has_sites(reader, "at_nodes"):
            assets.append(LargerTanks(reader, tanks))
        elif spec.catalog:
            assets.append(NewTanks(reader, tanks, catalogues.sizes(spec.catalog, "catalog")))
        else:
            message = "the riser of a new tank is a pipe, and needs a price."
            raise reader.error(f'{message} Add catalog = "catalog.csv" at the top of the spec.')
    for reader, valves in zip(sections("valves"), spec.valves, strict=True):
        assets.append(
            (NewValves if _has_sites(reader, "in_pipes") else ValveSettings)(reader, valves)
        )
    stations = (asset for asset in assets if isinstance(asset, Station))
    added = {name: station.names[0] for station in stations for name in station.new_pumps}
    new_tanks = [name for asset in assets for name in asset.new_tanks]
    for reader, operation in zip(sections("operation"), spec.operation, strict=True):
        if operation.by == "hours":
            assets.append(Timetables(reader, operation, added))
        else:
            assets.append(TriggerLevels(reader, operation, added, new_tanks))
    return assets


def _has_sites(reader: SectionReader, key: str) -> bool:
    """Return whether a section offers new sites under this key, instead of `ids`."""
    has_ids, has_sites = (getattr(reader.spec, name) is not None for name in ("ids", key))
    if has_ids == has_sites:
        raise reader.error(
            f"give either ids, for {reader.name} that are there, or {key}, for new ones. For both, "
            f"write two [[{reader.name}]]."
        )
    return has_sites
