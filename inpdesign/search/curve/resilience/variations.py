"""Random changes to designs, for networks that are solved faster than they are modelled."""

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.search.auto.linear.sizing import Sizing

_DISTRICTS = 2, 3, 5, 8, 14  # sizes of districts, in pipes around a node
_STEPS = np.array([-2, -1, -1, -1, 1, 1, 1, 2])
# The chance of each change. A design may get several.
_CROSSED, _SHIFTED, _EVENED, _REDRAWN, _STEPPED = 0.3, 0.15, 0.15, 0.1, (0.8, 0.5, 0.25, 0.1)


class Variations:
    def __init__(self, sizing: Sizing) -> None:
        pipes, network = sizing.pipes, sizing.network
        self._largest, self._free = pipes.strongest, np.flatnonzero(pipes.has_choice)
        links, every = pipes.links[pipes.first_pipe], sizing.every
        nodes = np.union1d(network.start[links], network.end[links]).tolist()
        near = (sizing.near(node, size, pipes.has_choice) for node in nodes for size in _DISTRICTS)
        self._districts = np.unique([np.isin(every, district) for district in near], axis=0)
        bores = sizing.bore[pipes.first_pipe]
        sizes, size_of = np.unique(bores, return_inverse=True)
        self._size_of = size_of.reshape(bores.shape)
        self._of_size = np.abs(bores - sizes[:, None, None]).argmin(axis=2)

    def of(self, parents: Ints, count: int, rng: np.random.Generator) -> Ints:
        first, second, third = parents[rng.integers(len(parents), size=(3, count))]
        rows = np.arange(count)

        def sometimes(chance: float) -> Ints:
            return (rng.random((count, 1)) < chance).astype(np.intp)

        def district() -> Ints:
            return self._districts[rng.integers(len(self._districts), size=count)].astype(np.intp)

        taken = np.where(sometimes(0.5), district(), rng.random(first.shape) < 0.5)
        difference = second - np.where(sometimes(0.5), first, third)
        varied = first + sometimes(_CROSSED) * taken * difference
        varied += sometimes(_SHIFTED) * district() * rng.choice((-1, 1), (count, 1))
        inside = district()
        example = (inside * rng.random(first.shape)).argmax(axis=1)
        alike = self._of_size[self._size_of[example, first[rows, example]]]
        varied = np.where(inside * sometimes(_EVENED), alike, varied)
        for chance in _STEPPED:
            varied[rows, rng.choice(self._free, count)] += sometimes(chance)[:, 0] * rng.choice(
                _STEPS, count
            )
        drawn = rng.choice(self._free, count)
        anew = rng.integers(self._largest[drawn] + 1)
        varied[rows, drawn] = np.where(sometimes(_REDRAWN)[:, 0], anew, varied[rows, drawn])
        varied = np.clip(varied, 0, self._largest)
        return np.asarray(varied[(varied != first).any(axis=1)])
