"""Turns the spec's pipe groups into decisions, each with its options in order of capacity."""

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.assets.pipes.asset import Pipes
from inpdesign.assets.pipes.options import SAME_SIZE, Offer, Option, OptionsByKey, Pipe, options_of
from inpdesign.assets.pipes.tables import Action, Group
from inpdesign.engine.headloss import Friction
from inpdesign.errors import InpDesignError, listing
from inpdesign.inp.drawing import link_tags
from inpdesign.model.model import Model
from inpdesign.model.topology import branches
from inpdesign.spec.catalog import Size, catalog_warnings, sizes_of
from inpdesign.spec.context import Context
from inpdesign.spec.price_list import PriceList, read_price_list
from inpdesign.spec.quantities import display_units
from inpdesign.spec.schema import GroupSpec, PipeChoice

_COLUMNS = (*Option._fields, "capacity")  # of a pipe's table, which has a row for each option


class Catalogues:
    """The pipe catalogues of a spec. Each is read, and warned of, only once."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._lists: dict[str, PriceList] = {}  # by path
        self._sizes: dict[tuple[str, str], list[Size]] = {}

    def sizes(self, name: str, key: str) -> list[Size]:
        """Return the sizes in a file. `key` is the key of the spec, if a flag could have set it."""
        if (name, key) not in self._sizes:
            context, spec = self._context, self._context.source.spec
            path, network = context.source.file(name, key), context.network
            prices = self._lists[str(path)] = read_price_list(
                path,
                context.files,
                spec.catalog_columns,
                network.units.length,
                context.warnings,
                spec.encoding,
            )
            self._sizes[name, key] = sizes_of(path, prices, network)
            context.warnings += catalog_warnings(path, self._sizes[name, key], network)
        return self._sizes[name, key]

    def columns_read(self) -> dict[str, dict[str, str]]:
        """Return the headers that each catalogue was read by. Call this once all are read."""
        headers = self._context.source.spec.catalog_columns
        matched = {key for prices in self._lists.values() for key in prices.matched_keys}
        for key in headers.keys() - matched:
            message = f"no catalogue has a column '{headers[key]}'. Copy the header exactly."
            raise self._context.error(message, "catalog_columns", key)
        return {path: prices.columns for path, prices in self._lists.items()}


def read_pipes(context: Context, model: Model, catalogues: Catalogues) -> Pipes:
    """Return the decisions about pipes. With no groups and no equipment, all pipes are sized."""
    network, source = context.network, context.source
    specs = source.spec.pipes or ([] if source.spec.has_equipment else [GroupSpec()])
    ungrouped = set(network.pipes.tolist())
    builder = _Builder(context)
    groups = []
    for number, spec in enumerate(specs):
        if spec.catalog:
            sizes = catalogues.sizes(spec.catalog, "")
        elif source.spec.catalog:
            sizes = catalogues.sizes(source.spec.catalog, "catalog")
        elif set(spec.actions) <= {"keep", "omit"} and not spec.replace_below:
            sizes = []
        else:
            raise InpDesignError(f'{source.path}: no catalogue. Add catalog = "catalog.csv".')
        links = [link for link in chosen_pipes(context, spec, "pipes", number) if link in ungrouped]
        if not links:
            raise context.error(
                "this group has no pipes: none meets all its conditions, or earlier groups took "
                "them (the first match wins). Reorder or delete it.",
                "pipes",
                number,
            )
        ungrouped.difference_update(links)
        offer = builder.add(number, spec, sizes, links)
        name, offered = spec.name or f"group {number + 1}", [sizes[at] for at in offer.offered]
        groups.append(Group(name, sizes, offered, spec, len(links), offer.replace_below))
    if not (builder.decisions or source.spec.has_equipment):
        raise context.error('every pipe is kept. Allow another action, such as "size".', "pipes")
    return builder.finish(model, groups, catalogues.columns_read())


def chosen_pipes(context: Context, spec: PipeChoice, *keys: str | int) -> list[int]:
    """Return the pipes that meet every condition of a group or an outage sweep."""
    network = context.network
    names = context.document.pipes.keys()
    chosen = set(names)
    if spec.ids is not None:
        chosen = set(context.select(spec.ids, names, "pipe", *keys, "ids"))
    if spec.tags is not None:
        tags = {name: tag for name, tag in link_tags(context.document).items() if name in names}
        known = dict.fromkeys(tags.values())
        wanted = set(context.select(spec.tags, known, "pipe tag", *keys, "tags"))
        chosen &= {name for name, tag in tags.items() if tag in wanted}
    if spec.diameters is not None:
        present = network.diameter[network.pipes]
        matching = np.zeros(len(present), dtype=bool)
        for text in spec.diameters:
            diameter = context.quantity(text, "diameter", *keys, "diameters")
            hits = np.abs(present - diameter) <= SAME_SIZE * diameter
            if not hits.any():
                unit = display_units(network.units)["diameter"]
                sizes = listing(map(unit.short, np.unique(present)), 20)
                raise context.error(
                    f"no pipe is {text}. The network has: {sizes}.", *keys, "diameters"
                )
            matching |= hits
        chosen &= {network.link_ids[link] for link in network.pipes[matching]}
    return sorted(network.link_index[name] for name in chosen)


class _Builder:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.friction = Friction.of(context.network)
        # Each decision has a group, its pipes, and a table of `_COLUMNS` for each pipe.
        self.decisions: list[tuple[int, list[int], list[Floats]]] = []

    def add(self, number: int, spec: GroupSpec, sizes: list[Size], links: list[int]) -> Offer:
        network = self.context.network
        offer = self._offer(number, spec, sizes)
        if set(spec.actions) == {"keep"}:
            links = [link for link in links if offer.must_replace(network.diameter[link])]
        if not links:
            return offer
        omissible = self._omissible(number, links) if "omit" in spec.actions else set()
        pipes = [
            Pipe(float(network.diameter[link]), float(network.roughness[link]), link in omissible)
            for link in links
        ]
        options = {pipe: options_of(offer, pipe) for pipe in set(pipes)}
        if "clean" in spec.actions:
            self._check_cleaning(number, links, [options[pipe] for pipe in pipes])
        if spec.same_size:
            tables = self._ranked([options[pipe] for pipe in pipes], number, links[0])
            self.decisions.append((number, links, tables))
            return offer
        ranked: dict[Pipe, list[Floats]] = {}
        for link, pipe in zip(links, pipes, strict=True):
            if pipe not in ranked:
                ranked[pipe] = self._ranked([options[pipe]], number, link)
            self.decisions.append((number, [link], ranked[pipe]))
        return offer

    def _offer(self, number: int, spec: GroupSpec, sizes: list[Size]) -> Offer:
        least, most, replace_below = (
            self.context.quantity(text, "diameter", "pipes", number, key) if text else default
            for text, key, default in (
                (spec.min_diameter, "min_diameter", 0.0),
                (spec.max_diameter, "max_diameter", np.inf),
                (spec.replace_below, "replace_below", 0.0),
            )
        )
        offered = [
            at
            for at, size in enumerate(sizes)
            if size.price is not None and least - 1e-6 <= size.diameter <= most + 1e-6
        ]
        if not offered and {"size", "duplicate"} & set(spec.actions):
            raise self.context.error(
                "the catalogue has no size for this group. Widen min_diameter and max_diameter.",
                "pipes",
                number,
            )
        offer = Offer(spec, sizes, offered, replace_below)
        if replace_below and all(offer.must_replace(sizes[at].diameter) for at in offered):
            message = "no size on offer is that large. Lower it, or offer larger sizes."
            raise self.context.error(message, "pipes", number, "replace_below")
        return offer

    def _omissible(self, number: int, links: list[int]) -> set[int]:
        """Return the links that are not a node's only supply, and that no control could reopen."""
        context, network = self.context, self.context.network
        controlled = [link for link in links if context.controlled[link]]
        if controlled:
            names = listing(network.link_ids[link] for link in controlled)
            context.warnings.append(
                f"{context.source.where('pipes', number)}: controls act on {names}, "
                "so these pipes cannot be omitted."
            )
        needed = branches(network, np.ones(len(network.link_ids), dtype=bool))
        return {link for link in links if not needed[link]} - set(controlled)

    def _check_cleaning(self, number: int, links: list[int], options: list[OptionsByKey]) -> None:
        ids = self.context.network.link_ids
        lacking = [
            ids[link]
            for link, of_pipe in zip(links, options, strict=True)
            if (Action.CLEAN, -1) not in of_pipe
        ]
        message = f"the catalogue has no cleaning price at the diameter of {listing(lacking)}"
        if len(lacking) == len(links):
            cure = "Fill in clean_cost_per_m and clean_roughness."
            raise self.context.error(f"{message}. {cure}", "pipes", number, "actions")
        if lacking:
            where = self.context.source.where("pipes", number)
            self.context.warnings.append(f"{where}: {message}, so cleaning is not offered there.")

    def _ranked(self, options: list[OptionsByKey], number: int, link: int) -> list[Floats]:
        """Return a table for each pipe, with the options that all share, by rising capacity."""
        shared = [key for key in options[0] if all(key in of_pipe for of_pipe in options)]
        if all(any(of_pipe[key].too_small for of_pipe in options) for key in shared):
            raise self.context.error(
                f"no option is left for pipe {self.context.network.link_ids[link]}. "
                'Allow "keep", or offer more sizes.',
                "pipes",
                number,
            )
        tables = np.array([[of_pipe[key] for key in shared] for of_pipe in options], dtype=float)
        column = dict(zip(Option._fields, np.moveaxis(tables, -1, 0), strict=True))
        bores = np.dstack((column["diameter"], column["duplicate_diameter"]))
        roughness = np.dstack((column["roughness"], column["duplicate_roughness"]))
        each = self.friction.capacity(np.maximum(bores, 1e-9), roughness)
        capacity = np.where(bores > 0, each, 0).sum(-1)
        order = np.argsort(capacity.sum(axis=0), kind="stable")
        return list(np.dstack((tables, capacity))[:, order])

    def finish(
        self, model: Model, groups: list[Group], headers: dict[str, dict[str, str]]
    ) -> Pipes:
        decisions = sorted(self.decisions, key=lambda decision: decision[1][0])
        counts = np.array([len(tables[0]) for _, _, tables in decisions], dtype=np.intp)
        links = np.array([link for _, links, _ in decisions for link in links], dtype=np.intp)
        sizes = np.array([len(links) for _, links, _ in decisions], dtype=np.intp)
        owner = np.repeat(np.arange(len(decisions)), sizes)
        fields = np.empty((len(_COLUMNS), len(links), counts.max(initial=1)))
        for row, table in enumerate(table for _, _, tables in decisions for table in tables):
            fields[:, row, : len(table)] = table.T
            fields[:, row, len(table) :] = table[-1][:, None]
        column = dict(zip(_COLUMNS, fields, strict=True))
        network, shortest = self.context.network, self.context.source.spec.min_segment_length
        return Pipes(
            model=model,
            groups=groups,
            catalog_columns=headers,
            min_segment=self.context.quantity(shortest, "length", "min_segment_length"),
            links=links,
            owner=owner,
            group=np.array([number for number, _, _ in decisions], dtype=np.intp)[owner],
            counts=counts,
            action=column["action"].astype(np.intp),
            diameter=column["diameter"],
            roughness=column["roughness"],
            duplicate_diameter=column["duplicate_diameter"],
            duplicate_roughness=column["duplicate_roughness"],
            pipe_cost=column["price"] * network.length[links, None],
            capacity=column["capacity"],
            product=column["product"].astype(np.intp),
            rating=column["rating"],
            too_small=column["too_small"] > 0,
        )
