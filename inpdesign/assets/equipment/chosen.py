"""The items of one design as an asset, so that each can be left out to see what it does."""

from collections.abc import Iterable

from inpdesign.arrays import Ints
from inpdesign.assets.equipment.equipment import Equipment, Surroundings
from inpdesign.assets.equipment.item import Item, WrittenDesign
from inpdesign.model.model import Model


class ChosenItems(Equipment):
    """There is a decision for each work: option 0 leaves it out, and option 1 builds it."""

    def __init__(self, model: Model, items: Iterable[Item], changes_controls: bool) -> None:
        super().__init__(model)
        self._items, self.changes_controls = list(items), changes_controls
        self.works = [item for item in self._items if item.is_work]
        for item in self.works:
            self._choose((False, True), (0.0, item.price))

    def items(self, options: Ints, surroundings: Surroundings) -> list[Item]:
        left_out = {
            item for item, is_built in zip(self.works, options, strict=True) if not is_built
        }
        instead = (item.if_left_out() if item in left_out else item for item in self._items)
        return [item for item in instead if item]

    def recognise(self, written: WrittenDesign) -> Ints:
        raise NotImplementedError("a file is read with the assets of the spec")

    def sentences(self) -> list[str]:
        return []
