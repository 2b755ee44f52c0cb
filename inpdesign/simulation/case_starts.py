"""Starts a load case from the state that a design's normal run has at that time."""

from dataclasses import replace

import numpy as np

from inpdesign.cases.case import Case, Start
from inpdesign.engine.result_codes import status_word
from inpdesign.engine.run import Run
from inpdesign.inp.operation import is_timed, switches
from inpdesign.inp.works import Built
from inpdesign.model.layout import Layout


class CaseStarts:
    """Knows the links of one network that controls or rules switch.

    Attributes:
        links: those links. A run must record their states, to be of use here.
    """

    def __init__(self, built: Built, layout: Layout) -> None:
        self._network, duplicates = layout.network, set(built.duplicates.values())
        switched = {
            name: bool(rows.actions) or any(map(is_timed, rows.controls))
            for name, rows in switches(built.document).items()
            if (rows.controls or rows.actions) and name not in duplicates  # those follow their pipe
        }
        self._timed = {name for name, is_by_time in switched.items() if is_by_time}
        self.has_timed_links = bool(self._timed)
        self.links = [self._network.link_index[name] for name in switched]

    def needs_run(self, case: Case) -> bool:
        """Return whether the start of a case depends on the normal run."""
        return Start.TANKS in case.start_from or bool(self._links_to_set(case))

    def _links_to_set(self, case: Case) -> list[int]:
        network, conditions = self._network, case.conditions
        forced = {*conditions.closed, *conditions.stopped, *conditions.running}
        pumps = set(network.pump_links.tolist()) if conditions.power_cut else set()
        return [
            link
            for link in self.links
            if (name := network.link_ids[link]) not in forced and link not in pumps
            if Start.ALL_LINKS in case.start_from or name in self._timed
        ]

    def started(self, case: Case, run: Run | None) -> Case:
        """Return the case with its start written out. `run` is the normal run, if it is needed."""
        network, conditions = self._network, case.conditions
        statuses, levels = [], {}
        assert conditions.moment
        if run is not None and len(run.times):
            step = int(np.searchsorted(run.times, case.start, "right")) - 1
            for link in self._links_to_set(case):
                assert run.switching
                at = step, run.switching.links.index(link)
                state, setting = run.switching.states[at], float(run.switching.settings[at])
                statuses.append(
                    (network.link_ids[link], status_word(network.kind[link], state, setting))
                )
            shares = dict(conditions.tank_shares)
            for tank in network.tanks if Start.TANKS in case.start_from else ():
                head = np.interp(case.start, run.times, run.heads[:, tank.node])
                if (name := network.node_ids[tank.node]) not in shares:
                    levels[name] = float(head - network.elevation[tank.node]) / network.units.length
        conditions = replace(
            conditions,
            moment=replace(conditions.moment, statuses=tuple(statuses)),
            tank_levels=tuple((levels | dict(conditions.tank_levels)).items()),
        )
        return replace(case, conditions=conditions, start_from=Start.NOTHING)
