"""From a network file to the design that it holds."""

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.asset import Recognised
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.tables import Action, PipeTables
from inpdesign.engine.network import Network
from inpdesign.errors import InpDesignError, listing
from inpdesign.inp.document import Document
from inpdesign.inp.works import Built


def recognise_pipes(pipes: PipeTables, document: Document, written: Network) -> Recognised:
    """Return the options that the pipes of a user's file have. `written` is its network."""
    network, name = pipes.model.network, document.name
    now = np.array([written.link_index[link] for link in network.link_ids])
    twins, tails = _new_pipes(pipes, written, now, name)
    matcher = _Matcher(pipes, written, name)
    for link in np.setdiff1d(network.pipes, pipes.links):
        same = matcher.fitting(now[link], network.diameter[[link]], network.roughness[[link]])[0]
        reclosed = network.closed[link] != written.closed[now[link]]
        if not same or reclosed or link in twins or link in tails:
            raise matcher.refusal(now[link], "was changed, but the spec keeps it")
    possible = np.ones(pipes.cost.shape, dtype=bool)
    second, share = np.zeros(len(pipes.counts), dtype=np.intp), np.zeros(len(pipes.counts))
    for row, (link, owner) in enumerate(zip(pipes.links, pipes.owner, strict=True)):
        if written.closed[now[link]] and not network.closed[link]:
            possible[owner] &= pipes.action[row] == Action.OMIT
        else:
            possible[owner] &= matcher.options(row, now[link], twins.get(link))
        if link in tails:
            possible[owner] &= pipes.splittable[owner]
            other = matcher.options(row, tails[link], None) & pipes.splittable[owner]
            if not other.any():
                raise matcher.refusal(tails[link], "is not a size on offer")
            second[owner] = other.argmax()
            share[owner] = written.length[tails[link]] / network.length[link]
        if not possible[owner].any():
            raise matcher.refusal(now[link], "is none of the options that the spec gives it")
    sound = possible & pipes.in_all_pipes(~pipes.too_small)
    possible = np.where(sound.any(axis=1, keepdims=True), sound, possible)
    options = np.where(possible, pipes.cost, np.inf).argmin(axis=1)
    design = (
        Design(options, np.where(share > 0, second, options), share) if tails else Design(options)
    )
    duplicates, segments = (
        {network.link_ids[link]: written.link_ids[new] for link, new in found.items()}
        for found in (twins, tails)
    )
    return Recognised(design, Built(document, duplicates, segments), matcher.notes())


class _Matcher:
    def __init__(self, pipes: PipeTables, written: Network, name: str) -> None:
        self.pipes, self.written, self.name = pipes, written, name
        self._other_roughness: list[str] = []

    def fitting(self, link: int, diameters: Floats, roughness: Floats | None = None) -> Bools:
        """EPANET's own writer rounds to four decimals."""
        same = np.abs(diameters - self.written.diameter[link]) < 2e-5
        if roughness is not None:
            own = self.written.roughness[link]
            same &= np.abs(roughness - own) <= 5e-5 + 1e-6 * own
        return np.asarray(same)

    def options(self, row: int, link: int, twin: int | None) -> Bools:
        """The options of a designed pipe that a link, with its duplicate, could be."""
        pipes = self.pipes
        exact = self.fitting(link, pipes.diameter[row], pipes.roughness[row])
        if twin is None:
            exact &= pipes.duplicate_diameter[row] == 0
            sized = self.fitting(link, pipes.diameter[row]) & (pipes.action[row] == Action.SIZE)
        else:
            sized = exact & self.fitting(twin, pipes.duplicate_diameter[row])
            exact &= self.fitting(
                twin, pipes.duplicate_diameter[row], pipes.duplicate_roughness[row]
            )
        if exact.any():
            return exact
        self._other_roughness.append(self.written.link_ids[link if twin is None else twin])
        return np.asarray(sized)

    def notes(self) -> list[str]:
        if not self._other_roughness:
            return []
        return [
            f"{self.name}: {listing(self._other_roughness)} are priced as new pipes, but have "
            "another roughness than the catalogue's. They are checked as written."
        ]

    def refusal(self, link: int, what: str) -> InpDesignError:
        written = self.written
        size = self.pipes.model.units["diameter"].short(written.diameter[link])
        return InpDesignError(
            f"{self.name}: pipe {written.link_ids[link]} ({size}, roughness "
            f"{written.roughness[link]:g}) {what}. Correct the pipe, the catalogue or its group."
        )


def _new_pipes(
    pipes: PipeTables, written: Network, now: Ints, name: str
) -> tuple[dict[int, int], dict[int, int]]:
    """Duplicates and second segments in `written`, by the link of the problem they belong to."""
    network = pipes.model.network

    def ends(of: Network, link: int) -> frozenset[str]:
        return frozenset((of.node_ids[of.start[link]], of.node_ids[of.end[link]]))

    added: dict[frozenset[str], list[int]] = {}
    for new in np.setdiff1d(np.arange(len(written.link_ids)), now).tolist():
        added.setdefault(ends(written, new), []).append(new)
    twins, tails = {}, {}
    for link in range(len(network.link_ids)):
        before, after = ends(network, link), ends(written, now[link])
        length = written.length[now[link]]
        if before != after and added.get(before ^ after):
            tails[link] = added[before ^ after].pop()
            length += written.length[tails[link]]
        if (before != after and link not in tails) or abs(length - network.length[link]) > 0.02:
            raise InpDesignError(
                f"{name}: link {network.link_ids[link]} has other ends or another length than in "
                f"{pipes.model.document.name}. Give a design of that network."
            )
    beside: dict[frozenset[str], list[int]] = {}
    for link in network.pipes.tolist():
        beside.setdefault(ends(network, link), []).append(link)
    for pair, news in added.items():
        for new in news:
            label = written.link_ids[new]
            free = [
                link
                for link in beside.get(pair, ())
                if link not in twins and abs(network.length[link] - written.length[new]) <= 0.02
            ]
            if not free:
                raise InpDesignError(
                    f"{name}: the new link {label} is neither a duplicate nor part of a split "
                    "pipe, so it has no price. Add it to the input network and to a group."
                )
            # Of parallel pipes, the one whose ID it carries.
            ids = network.link_ids
            twins[max(free, key=lambda k: len(ids[k]) * label.startswith(ids[k]))] = new
    return twins, tails
