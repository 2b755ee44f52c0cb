"""Turns the spec's pipe groups into decisions, each with its options in order of capacity."""

from typing import Literal

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.assets.pipes.asset import Pipes
from inpdesign.assets.pipes.options import SAME_SIZE, Offer, Option, OptionsByKey, Pipe, options_of
from inpdesign.assets.pipes.tables import Action, Group
from inpdesign.engine.headloss import Friction
from inpdesign.engine.network import UNBUILT
from inpdesign.errors import InpDesignError, listing
from inpdesign.inp.drawing import link_tags
from inpdesign.model.model import Model
from inpdesign.model.topology import branches
from inpdesign.spec.catalog import Size, catalog_warnings, sizes_of
from inpdesign.spec.context import Context
from inpdesign.spec.price_list import PriceList, read_price_list
from inpdesign.spec.quantities import display_units
from inpdesign.spec.schema import GroupSpec, PipeChoice
from inpdesign.spec.section import FromColumn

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
        groups.append(builder.add(number, spec, sizes, links))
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
    in_order = sorted(chosen, key=network.link_index.__getitem__)
    if chosen:
        in_order = context.narrowed(in_order, spec, "pipe", *keys)
    return [network.link_index[name] for name in in_order]


class _Builder:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.friction = Friction.of(context.network)
        # Each decision has a group, its pipes, and a table of `_COLUMNS` for each pipe.
        self.decisions: list[tuple[int, list[int], list[Floats]]] = []
        self.cost_factors = np.ones(len(context.network.kind))  # per link
        self.upkeep = np.zeros(len(context.network.kind))

    def add(self, number: int, spec: GroupSpec, sizes: list[Size], links: list[int]) -> Group:
        network, keys = self.context.network, ("pipes", number)
        text = spec.replace_below
        least = self.context.quantity(text, "diameter", *keys, "replace_below") if text else 0.0
        offer = Offer(spec, sizes, least, bool(self.context.source.spec.stages))
        offered = self._offered(number, offer, links)
        factors = self._per_pipe(spec.cost_factor, "factor", 1.0, links, *keys, "cost_factor")
        self.cost_factors[links] = factors
        self.upkeep[links] = self._per_pipe(spec.upkeep, "money", 0.0, links, *keys, "upkeep")
        if spec.upkeep and not offer.may_wait:
            message = (
                "upkeep needs a year from which it runs. Add [[stages]] with year = 2030, say."
            )
            raise self.context.error(message, *keys, "upkeep")
        changing = links
        if set(spec.actions) == {"keep"}:
            changing = [link for link in links if offer.must_replace(network.diameter[link])]
        if changing:
            self._add_decisions(number, offer, changing, offered)
        anywhere = [sizes[at] for at in sorted(set[int]().union(*set(offered.values())))]
        return Group(spec.name or f"group {number + 1}", sizes, anywhere, spec, len(links), least)

    def _per_pipe(
        self,
        value: str | float | FromColumn | None,
        dimension: Literal["diameter", "factor", "money"],
        default: float,
        links: list[int],
        *keys: str | int,
    ) -> list[float]:
        """Return a number of the spec for each of these pipes."""
        if isinstance(value, FromColumn):
            numbers, ids = (
                self.context.column(value, "pipe", dimension, *keys),
                self.context.network.link_ids,
            )
            return [numbers.get(ids[link], default) for link in links]
        if isinstance(value, str):
            value = self.context.quantity(value, "diameter", *keys) if value else None
        return [default if value is None else value] * len(links)

    def _add_decisions(
        self, number: int, offer: Offer, links: list[int], offered: dict[int, tuple[int, ...]]
    ) -> None:
        network, spec = self.context.network, offer.spec
        omissible = self._omissible(number, links) if "omit" in spec.actions else set()
        pipes = [
            Pipe(
                float(network.diameter[link]),
                float(network.roughness[link]),
                link in omissible,
                offered[link],
            )
            for link in links
        ]
        options = {pipe: options_of(offer, pipe) for pipe in set(pipes)}
        if "clean" in spec.actions:
            self._check_cleaning(number, links, [options[pipe] for pipe in pipes])
        if spec.same_size:
            tables = self._ranked([options[pipe] for pipe in pipes], number, links[0])
            self.decisions.append((number, links, tables))
            return
        ranked: dict[Pipe, list[Floats]] = {}
        for link, pipe in zip(links, pipes, strict=True):
            if pipe not in ranked:
                ranked[pipe] = self._ranked([options[pipe]], number, link)
            self.decisions.append((number, [link], ranked[pipe]))

    def _offered(self, number: int, offer: Offer, links: list[int]) -> dict[int, tuple[int, ...]]:
        """Return the sizes that may be laid, by link, as their places in the catalogue."""
        spec, sizes, keys = offer.spec, offer.sizes, ("pipes", number)
        smallest = self._per_pipe(spec.min_diameter, "diameter", 0.0, links, *keys, "min_diameter")
        largest = self._per_pipe(
            spec.max_diameter, "diameter", np.inf, links, *keys, "max_diameter"
        )
        bounds = dict(zip(links, zip(smallest, largest, strict=True), strict=True))
        between = {}
        for (least, most), link in {pair: link for link, pair in bounds.items()}.items():
            between[least, most] = offered = tuple(
                at
                for at, size in enumerate(sizes)
                if size.price is not None and least - 1e-6 <= size.diameter <= most + 1e-6
            )
            if not offered and {"size", "duplicate"} & set(spec.actions):
                is_alone = len(set(bounds.values())) > 1
                what = f"pipe {self.context.network.link_ids[link]}" if is_alone else "this group"
                cure = "Widen min_diameter and max_diameter."
                raise self.context.error(f"the catalogue has no size for {what}. {cure}", *keys)
            if offer.replace_below and all(
                offer.must_replace(sizes[at].diameter) for at in offered
            ):
                message = "no size on offer is that large. Lower it, or offer larger sizes."
                raise self.context.error(message, *keys, "replace_below")
        return {link: between[pair] for link, pair in bounds.items()}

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
        if all(any(of[key].too_small or of[key].only_waits for of in options) for key in shared):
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
            cost_factor=self.cost_factors[links],
            upkeep=np.where(network.diameter > UNBUILT, self.upkeep, 0.0),
            counts=counts,
            action=column["action"].astype(np.intp),
            diameter=column["diameter"],
            roughness=column["roughness"],
            duplicate_diameter=column["duplicate_diameter"],
            duplicate_roughness=column["duplicate_roughness"],
            pipe_cost=column["price"]
            * self.cost_factors[links, None]
            * network.length[links, None],
            capacity=column["capacity"],
            product=column["product"].astype(np.intp),
            rating=column["rating"],
            too_small=column["too_small"] > 0,
            only_waits=column["only_waits"] > 0,
        )
