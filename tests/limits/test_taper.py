"""No new pipe is larger than the one that alone feeds it."""

import tomllib

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import EXAMPLES, KEEP, LINE, LOOP, add, group, load, solve
from random_trees import CATALOG, PRICES, RandomTree

import inpdesign

TAPER = 'min_pressure = "20 m"\ntaper = true'
METHODS = ["auto", "slc", "sta", "llso", "cbo"]


def widening(result, folder):
    """The new pipes that break the rule, by EPANET 2.2's flows in the written file."""
    solved, fed, found = Epanet22(result.save(folder)[0]), {}, []
    pipes = [
        (own, *[own.from_node, own.to_node][:: 1 if solved.flow[own.pipe][0] > 0 else -1])
        for own in result.pipes.itertuples()
    ]
    for own, _, end in pipes:
        fed.setdefault(end, []).append(solved.diameter[own.pipe])
    for own, start, _ in pipes:
        if own.action != "keep" and len(fed.get(start, ())) == 1:
            found += [own.pipe] * (solved.diameter[own.pipe] > 1.005 * fed[start][0])
    return found


def test_random_trees_agree_with_enumeration(tmp_path):
    dearer = 0
    for seed in range(10, 22):
        tree = RandomTree(seed)
        designs = tree.every_design()
        holds = (tree.solved(designs)[0] >= 20).all(axis=1)
        above = np.where(np.array(tree.parent) < 0, len(PRICES), designs[:, tree.parent])
        least = tree.least(designs[holds & (designs <= above).all(axis=1)])
        dearer += least > tree.least(designs[holds])
        # Two free pipes of one size make HiGHS solve it, in place of the fronts.
        twins = add(tree.text, "[JUNCTIONS]\nX 0 0\nY 0 0\n[PIPES]\nA R X 1 50 130\nB R Y 1 50 130")
        free = group("size", ids=["A", "B"], more="same_size = true\ncost_factor = 0")
        for text, spec in ((tree.text, ""), (twins, free + group("size"))):
            problem = load(tmp_path, text, spec, CATALOG, TAPER)
            result = solve(problem, params={"enumerate": False})
            assert (result.stop_reason, result.cost) == ("optimal", least)
    assert dearer


@pytest.mark.parametrize("method", METHODS)
def test_every_method_tapers_hanoi(tmp_path, method):
    spec = (EXAMPLES / "hanoi" / "design.toml").read_text(encoding="utf-8")
    spec = tomllib.loads(spec.replace("[limits]", "[limits]\ntaper = true"))
    spec |= {key: EXAMPLES / "hanoi" / spec[key] for key in ("network", "catalog")}
    result = solve(inpdesign.load(spec), method, max_evaluations=200 if method == "auto" else 8000)
    assert result.feasible and not widening(result, tmp_path)
    assert result.cost < 8e6  # all at the largest size is 10.97 million


# The short pipe is by far the cheaper to enlarge.
SHORT_AFTER_LONG = LINE.replace("1000 200", "1000 150").replace("500 150", "200 100")


@pytest.mark.parametrize("params", [{}, {"enumerate": False}, {"enumerate": False, "exact": False}])
def test_a_kept_feeder_bounds_the_new_pipe_after_it(tmp_path, params):
    plain, tapered = (
        solve(
            load(tmp_path, SHORT_AFTER_LONG, KEEP, limits=limits), params=params, max_evaluations=60
        )
        for limits in ('min_pressure = "24.5 m"', 'min_pressure = "24.5 m"\ntaper = true')
    )
    assert widening(plain, tmp_path / "plain") == ["P2"]
    assert tapered.feasible and not widening(tapered, tmp_path / "tapered")
    assert tapered.cost > plain.cost


@pytest.mark.parametrize(
    ("network", "wide"),
    [
        (LINE.replace("500 150", "500 250"), ["P2"]),
        (
            LINE.replace("500 150", "500 250")
            .replace("B 20 30", "B 20 0\nC 0 0")
            .replace("A 10 0", "A 10 9")
            .replace("[OPT", "P3 C B 9 100 120\n[OPT"),
            ["P2"],
        ),
        (
            add(
                LINE.replace("P2 A B 500 150", "P2 V B 500 250").replace("[RES", "V 10 0\n[RES"),
                "[VALVES]\nT A V 300 PRV 50",
            ),
            ["P2"],
        ),
        (add(LINE.replace("500 150", "500 250"), "[PIPES]\nP3 R A 1000 100 120"), []),
        (LOOP.replace("400  100", "400  200"), ["P4"]),
    ],
    ids=["main", "no flow", "through a valve", "two feeders", "on a loop"],
)
def test_check_names_the_pipes_that_widen(tmp_path, network, wide):
    result = inpdesign.check(load(tmp_path, network, limits='min_pressure = "5 m"\ntaper = true'))
    assert [own["pipe"] for own in result.to_dict()["defects"]] == wide
    assert result.feasible == (not wide)
    assert all(f"{pipe} (2" in result.diagnosis[0] for pipe in wide)


def test_a_split_design_tapers_too(tmp_path):
    problem = load(tmp_path, RandomTree(11, 20).text, "", CATALOG, TAPER)
    whole, split = solve(problem), solve(problem, split_pipes=True)
    assert split.feasible and not widening(split, tmp_path / "out")
    assert split.cost < whole.cost


def test_a_case_cannot_have_its_own_rule(tmp_path):
    with pytest.raises(inpdesign.InpDesignError, match=r"line 7 .*Move it to the general"):
        load(tmp_path, spec="[[cases]]\nlimits.taper = true")
