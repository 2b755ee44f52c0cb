"""The options of one pipe: what its group allows to be done to it, and at what price."""

import math
from typing import NamedTuple

from inpdesign.assets.pipes.tables import Action
from inpdesign.engine.network import UNBUILT
from inpdesign.spec.catalog import Size
from inpdesign.spec.schema import GroupSpec

SAME_SIZE = 0.005  # 152 mm is 6 in, but 150 mm is not


def is_below(diameter: float, least: float) -> bool:
    return diameter < least * (1 - SAME_SIZE)


class Offer(NamedTuple):
    """What a group allows."""

    spec: GroupSpec
    sizes: list[Size]
    replace_below: float
    may_wait: bool  # there are stages, so every pipe needs an option for the years before its work

    def must_replace(self, diameter: float) -> bool:
        return is_below(diameter, self.replace_below)


class Pipe(NamedTuple):
    """Everything that a pipe's options depend on. Equal pipes share their options."""

    diameter: float
    roughness: float
    may_omit: bool
    offered: tuple[int, ...]  # the indices of the sizes that may be laid


class Option(NamedTuple):
    action: Action
    diameter: float
    roughness: float
    duplicate_diameter: float
    duplicate_roughness: float
    price: float = 0.0  # per metre, as listed
    product: int = -1
    rating: float = math.inf
    too_small: bool = False
    only_waits: bool = False


OptionsByKey = dict[tuple[Action, int], Option]  # by action and product


def options_of(offer: Offer, pipe: Pipe) -> OptionsByKey:
    """Return a pipe's options. Those that break `replace_below` stay, for `check` to recognise."""
    spec, small = offer.spec, offer.must_replace(pipe.diameter)
    today = Option(Action.KEEP, pipe.diameter, pipe.roughness, 0.0, pipe.roughness, too_small=small)
    options: OptionsByKey = {}
    if pipe.may_omit:
        options[Action.OMIT, -1] = today._replace(action=Action.OMIT, diameter=0.0, too_small=False)
    if "keep" in spec.actions:
        options[Action.KEEP, -1] = today
    elif offer.may_wait:
        is_unlaid = pipe.diameter <= UNBUILT
        waiting = today._replace(action=Action.OMIT, diameter=0.0) if is_unlaid else today
        options[Action.KEEP, -1] = waiting._replace(only_waits=True)
    if "clean" in spec.actions:
        row = min(
            offer.sizes,
            key=lambda entry: (entry.clean_price is None, abs(entry.diameter - pipe.diameter)),
        )
        fits = abs(row.diameter - pipe.diameter) <= SAME_SIZE * pipe.diameter
        if fits and row.clean_price is not None and row.clean_roughness is not None:
            options[Action.CLEAN, -1] = today._replace(
                action=Action.CLEAN,
                roughness=row.clean_roughness,
                price=row.clean_price,
            )
    for product in pipe.offered:
        size = offer.sizes[product]
        price, roughness = size.price or 0.0, size.roughness or pipe.roughness
        new = today._replace(price=price, product=product, rating=size.rating)
        unchanged = abs(size.diameter - pipe.diameter) < 1e-9 and roughness == pipe.roughness
        smaller = size.diameter < pipe.diameter - 1e-6
        if (
            ("size" in spec.actions or small)
            and not (spec.never_smaller and smaller)
            and not (unchanged and "keep" in spec.actions and not spec.same_size)
        ):
            options[Action.SIZE, product] = new._replace(
                action=Action.SIZE,
                diameter=size.diameter,
                roughness=roughness,
                too_small=offer.must_replace(size.diameter),
            )
        if "duplicate" in spec.actions:
            options[Action.DUPLICATE, product] = new._replace(
                action=Action.DUPLICATE,
                duplicate_diameter=size.diameter,
                duplicate_roughness=roughness,
            )
    return options
