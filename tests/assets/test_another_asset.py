"""A second kind of asset needs nothing but its interface. docs/architecture.md refers to this one."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import group, hazen_williams, load, solve

import inpdesign
from inpdesign.assets.asset import Asset, Parts, Recognised, Setter, Work
from inpdesign.assets.design import Design
from inpdesign.engine.network import Kind
from inpdesign.engine.toolkit import Link
from inpdesign.inp.editor import Editor
from inpdesign.model.model import Model
from inpdesign.search.methods import METHODS
from inpdesign.study import loader

NETWORK = """[JUNCTIONS]
 IN 0 0
 OUT 0 1
 FAR 0 20
[RESERVOIRS]
 R 80
[PIPES]
 P1 R IN 100 250 130
 P2 OUT FAR 800 100 130
[VALVES]
 V IN OUT 200 PRV 50
[OPTIONS]
 Units LPS
[END]
"""
NEW_SETTINGS, PRICE = (34, 28, 22), 1000.0


@dataclass(frozen=True)
class ValveSettings(Asset):
    """Each reducing valve keeps its setting, or gets a lower one. So the first option is strongest."""

    model: Model
    links: np.ndarray
    settings: np.ndarray  # per valve and option, in metres
    is_new: np.ndarray
    counts: np.ndarray

    noun = "valve"

    @property
    def cost(self):
        return PRICE * self.is_new

    @property
    def is_unchanged(self):
        return ~self.is_new

    @property
    def strongest(self):
        return self.settings.argmax(axis=1)

    def pick(self, table, design):
        return table[np.arange(len(self)), design.options]

    def with_options(self, columns, counts):
        settings, is_new = (np.take_along_axis(t, columns, 1) for t in (self.settings, self.is_new))
        return replace(self, settings=settings, is_new=is_new, counts=counts)

    def write(self, built, design, backward):
        editor, ids = Editor(built.document), self.model.network.link_ids
        for link, setting in zip(self.links, self.pick(self.settings, design), strict=True):
            editor.set_word(built.document.links[ids[link]], 5, f"{setting:g}")
        return replace(built, document=editor.finish())

    def setter(self, layout, closed):
        return ValveSetter(self, layout)

    def recognise(self, built, written):
        names = (self.model.network.link_ids[link] for link in self.links)
        settings = np.array([[float(built.document.links[name].words[5])] for name in names])
        return Recognised(Design((self.settings == settings).argmax(axis=1)), built, [])

    def works(self, design, layout):
        return [
            Work(int(layout.links[link]), int(link), "reset", cost, self.noun, note="new setting")
            for link, cost in zip(self.links, self.pick(self.cost, design), strict=True)
            if cost
        ]

    def parts(self, design):
        columns = np.stack([0 * design.options, design.options], axis=1)
        project = np.where(self.pick(self.is_new, design), np.arange(len(self)), -1)
        no = np.zeros(len(self), dtype=bool)
        asset, built = self.with_options(columns, np.full(len(self), 2)), Design(1 * ~no)
        return Parts(asset, built, self.links, project, self.pick(self.cost, design), no, no, no)

    def sentences(self):
        return ["Reducing valves may be set lower."]


class ValveSetter(Setter):
    def __init__(self, asset, layout):
        self.asset, self.links = asset, layout.links[asset.links]
        self.fields = np.full(len(asset), Link.INITIAL_SETTING)

    def values(self, designs):
        return self.asset.pick(self.asset.settings, designs)


def read_valves(context, model):
    links = np.flatnonzero(model.network.kind == Kind.PRV)
    settings = np.array([[model.network.outlet_heads[link], *NEW_SETTINGS] for link in links])
    is_new = np.indices(settings.shape)[1] > 0
    return ValveSettings(model, links, settings, is_new, np.full(len(links), settings.shape[1]))


@pytest.fixture
def problem(tmp_path, monkeypatch):
    monkeypatch.setattr(loader, "ASSET_READERS", [*loader.ASSET_READERS, read_valves])
    limits = 'min_pressure = "25 m"\nmax_pressure = "35 m"'
    return load(tmp_path, NETWORK, group("keep", "size", ids=["P2"]), limits=limits)


def cheapest_by_hand():
    sizes = {0.1: 0, 0.15: 75, 0.2: 110, 0.25: 150}
    return min(
        (PRICE + 800 * rate, setting)
        for setting, (bore, rate) in itertools.product(NEW_SETTINGS, sizes.items())
        if setting - hazen_williams(0.02, bore, 800, 130) >= 25
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_chooses_pipes_and_valves_together(tmp_path, problem, method):
    result = solve(problem, method, params={"enumerate": False} if method == "auto" else {})
    cost, setting = cheapest_by_hand()
    assert result.feasible and result.cost == cost
    written = result.save(tmp_path / "out")[0]
    assert Epanet22(written).pressure["OUT"][0] == pytest.approx(setting)
    assert inpdesign.check(problem, written).cost == cost


def test_the_report_and_the_projects_have_the_valve(tmp_path, problem):
    result = solve(problem)
    assert "1 pipe sized, 1 kept; 1 valve changed" in str(result)
    assert result.quantities["cost"].sum() == result.projects["cost"].sum() == result.cost
    assert result.projects.set_index("pipes")["limits_without"].to_dict() == {
        "V": "max_pressure",
        "P2": "min_pressure",
    }
    written = result.save(tmp_path / "out")[0]
    assert "PRV 34 ;new setting" in written.read_text(encoding="utf-8")
    assert "Reducing valves may be set lower." in (tmp_path / "out" / "report.html").read_text(
        "utf-8"
    )
