"""Shortfall: how many failures a design has."""

from collections.abc import Iterable

import numpy as np

from inpdesign.evaluation.slack import AT_NODES, OF_NETWORK, Slack
from inpdesign.problem.cases import Case

_KINDS = dict.fromkeys(AT_NODES, "node") | {limit: limit for limit in OF_NETWORK}


def failures(case: Case, measured: Iterable[Slack], faulty: bool) -> int:
    """One for a case of a sweep; in any other, one for each node or link that breaks a limit.

    A `faulty` case, which EPANET cannot solve or in which customers are cut off, has at least one.
    """
    broken: set[tuple[str, int]] = set()
    for own in measured:
        if own.values.min(initial=0) < 0:
            if case.in_sweep:
                return 1
            kind = _KINDS.get(own.limit, "link")
            items = own.items[np.flatnonzero(own.values.min(axis=0) < 0)]
            broken.update((kind, item) for item in items.tolist())
    return max(len(broken), int(faulty))
