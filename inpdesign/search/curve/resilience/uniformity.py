"""Sizes all pipes at once, because the index rewards similar sizes at a node.

Changing one pipe of an even run harms uniformity at both its ends, so single changes get stuck.
But once each node is given a label, the largest diameter that it may have, every pipe can be
chosen by itself. That leaves a pairwise field on the nodes, which max-product message passing
solves exactly on a tree and nearly so with loops.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from inpdesign.arrays import Floats, Ints
from inpdesign.search.auto.linear.resilience_model import PipesAtNodes, ResilienceModel
from inpdesign.search.effort import Effort

_BARRED = -1e6
_MOST_LABELS = 12  # that a node may choose from: those nearest to its present label
_ROUNDS, _READ_EVERY = 24, 8  # rounds of messages: in all, and between two yielded designs
_DAMPING = 0.3  # without damping, messages oscillate around loops

Table = NDArray[np.float32]


class Labeller:
    def __init__(self, pipes: PipesAtNodes) -> None:
        self._pipes = pipes
        self._nodes, ends = np.unique(pipes.ends, return_inverse=True)
        self._ends = ends.reshape(2, -1)
        self._order = np.argsort(self._ends.ravel(), kind="stable")
        self._first = np.searchsorted(self._ends.ravel()[self._order], np.arange(len(self._nodes)))
        kept = pipes.incidence.largest(pipes.kept)[self._nodes]
        widths: list[list[float]] = [[] for _ in self._nodes]
        for row, both in enumerate(self._ends.T.tolist()):
            for node in both:
                widths[node] += pipes.widest[row].tolist()
        labels = [
            np.unique(np.maximum(at_node, max(least, 1e-3)))
            for at_node, least in zip(widths, kept, strict=True)
        ]
        most = max(map(len, labels))
        self._counts = np.array(list(map(len, labels)))
        self._labels = np.array([np.pad(row, (0, most - len(row)), "edge") for row in labels])

    def _near(self, model: ResilienceModel) -> Floats:
        """Return the labels that each node may choose from."""
        if (width := self._labels.shape[1]) <= _MOST_LABELS:
            return self._labels
        widest = self._pipes.incidence.largest(self._pipes.per_link(model.blend)[2])[self._nodes]
        below = (self._labels < widest[:, None]).sum(axis=1) - _MOST_LABELS // 2
        first = np.clip(below, 0, np.maximum(self._counts - _MOST_LABELS, 0))
        places = np.minimum(first[:, None] + np.arange(_MOST_LABELS), width - 1)
        return np.take_along_axis(self._labels, places, axis=1)

    def _tables(self, model: ResilienceModel, labels: Floats) -> tuple[Floats, Floats]:
        """Return the index by node and label, and what is added by end, pipe, label and option."""
        pipes, pick, nodes = self._pipes, model.sizing.pipes.pick, self._pipes.ends
        mean = model.total / np.maximum(model.count, 1)
        total, count = (
            table - pick(table, model.blend.larger)[:, None] for table in (pipes.total, pipes.count)
        )
        after = (model.total[nodes, None] + total) / np.maximum(model.count[nodes, None] + count, 1)
        gain = model.weight[nodes, None] * (after - mean[nodes, None])
        label = labels[self._ends][..., None]
        added = np.where(pipes.widest[:, None] <= label, gain[:, :, None] / label, _BARRED)
        return (model.weight * mean)[self._nodes, None] / labels, added

    def designs(self, model: ResilienceModel, gain: Floats, effort: Effort) -> Iterator[Ints]:
        """Yield options for the pipes. `gain` is each one's worth without uniformity, less cost."""
        alone, added = self._tables(model, self._near(model))
        gain = np.maximum(gain - gain.max(axis=1, keepdims=True), _BARRED)
        at_start, at_end = (
            (added[0] + gain[:, None]).astype(np.float32),
            added[1].astype(np.float32),
        )
        at_node: Table = (alone - alone.max(axis=1, keepdims=True)).astype(np.float32)
        # The labels come first, as NumPy is quick only along long axes.
        at_start, at_end = (np.ascontiguousarray(k.transpose(2, 1, 0)) for k in (at_start, at_end))
        pair = at_start[0, :, None] + at_end[0, None]
        for first, second in zip(at_start[1:], at_end[1:], strict=True):
            np.maximum(pair, first[:, None] + second[None], out=pair)
        count, rows = pair.shape[2], np.arange(pair.shape[2])
        pair = np.concatenate((pair.transpose(1, 0, 2), pair), axis=2)  # from, to, directed pipe
        targets, back = self._ends.ravel(), np.r_[rows + count, rows]
        messages, belief = np.zeros(pair.shape[1:], dtype=np.float32), at_node.T
        effort.iterated(len(at_start) + 2 * _ROUNDS, 2 * pair.size)
        effort.computed(added.size, passes=5)
        for turn in range(1, _ROUNDS + 1):
            fresh = (pair + (belief[:, targets] - messages)[:, None, back]).max(axis=0)
            fresh = np.maximum(fresh - fresh.max(axis=0), np.float32(-10))
            messages += np.float32(1 - _DAMPING) * (fresh - messages)
            belief = at_node.T + np.add.reduceat(messages[:, self._order], self._first, axis=1)
            if turn % _READ_EVERY == 0:
                start, end = belief.argmax(axis=0)[self._ends]
                yield (at_start[:, start, rows] + at_end[:, end, rows]).argmax(axis=0)
