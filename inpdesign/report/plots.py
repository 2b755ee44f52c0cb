"""matplotlib figures of a result, for notebooks and papers."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from inpdesign.errors import InpDesignError, suggest
from inpdesign.inp.drawing import point_along
from inpdesign.report.charts import ACTION_COLOURS, COLOURS, GREY
from inpdesign.report.curve import Curve
from inpdesign.report.findings import Findings
from inpdesign.report.geometry import geometry
from inpdesign.report.projects import has_programme

_LAYERS = ("diameter", "action", "velocity", "margin")
_BADGE = {"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0.6}


def _canvas(ax: Axes | None) -> tuple[Figure, Axes]:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(8, 5.5), layout="constrained")
    figure = ax.get_figure(root=True)
    assert isinstance(figure, Figure)
    return figure, ax


def _plain(text: str) -> str:
    """matplotlib would read text between two dollar signs as mathematics."""
    return text.replace("$", r"\$")


def plot_network(findings: Findings, color: str, ax: Axes | None) -> Figure:
    if color not in _LAYERS:
        raise InpDesignError(f"color: '{color}' is unknown. {suggest(color, _LAYERS)}")
    problem, written, worst = findings.problem, findings.after.network, findings.after.overall
    figure, ax = _canvas(ax)
    shape = geometry(findings.built.document, written)
    others = np.setdiff1d(np.arange(len(written.kind)), written.pipes)
    ax.add_collection(LineCollection([shape.path(written, link) for link in others], colors=GREY))
    works = [work for work in findings.works if work.action != "omit" or color == "action"]
    links = [work.link for work in works]
    widths = 0.7 + 3 * written.diameter[links] / written.diameter.max()
    pipes = LineCollection([shape.path(written, link) for link in links], linewidths=widths)
    ax.add_collection(pipes)
    if color == "action":
        pipes.set_color([ACTION_COLOURS[work.action] for work in works])
        used = sorted({work.action for work in works})
        ax.legend([Line2D([], [], color=ACTION_COLOURS[action], lw=3) for action in used], used)
        numbered = works if has_programme(findings) else []
        longest = sorted(numbered, key=lambda work: written.length[work.link])
        for number, link in {work.project: work.link for work in longest if work.project}.items():
            middle = point_along([(x, y) for x, y in shape.path(written, link)], 0.5)[0]
            ax.annotate(str(number), middle, (8, 8), textcoords="offset points", bbox=_BADGE)
    elif color == "diameter" or worst is None:
        pipes.set_array(written.diameter[links] / problem.units["diameter"].si)
        figure.colorbar(pipes, ax=ax, label=f"diameter ({problem.units['diameter'].name})")
    elif color == "velocity":
        pipes.set_array(worst.velocity[links] / problem.units["velocity"].si)
        figure.colorbar(pipes, ax=ax, label=f"velocity ({problem.units['velocity'].name})")
    else:
        pipes.set_color(ACTION_COLOURS["keep"])
        nodes = [written.node_index[name] for name in problem.network.node_ids[: len(worst.low)]]
        unit, (x, y) = problem.units["pressure"], shape.nodes[nodes].T
        margin = np.ma.masked_invalid(worst.nearest.margin / unit.si)  # hides cut-off nodes
        dots = ax.scatter(x, y, min(2000 / len(nodes) + 4, 50), margin, zorder=3)
        figure.colorbar(dots, ax=ax, label=f"pressure margin ({unit.name})")
    sources = shape.nodes[written.junctions :]
    ax.scatter(sources[:, 0], sources[:, 1], marker="s", color="black", zorder=4)
    ax.autoscale()
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.set_title(_plain(problem.name))
    return figure


def plot_curve(curve: Curve, ax: Axes | None) -> Figure:
    figure, ax = _canvas(ax)
    ax.plot(curve.costs, curve.values, "o-", color=COLOURS[0])
    if curve.knee is not None:
        knee = curve.costs[curve.knee], curve.values[curve.knee]
        ax.plot(*knee, "o", markersize=13, markerfacecolor="none", color="black")
        offset = 10, 8 if curve.against == "shortfall" else -16
        ax.annotate("knee", knee, offset, textcoords="offset points")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.locator_params("x", nbins=6)
    ax.set_xlabel(_plain(curve.cost_label))
    ax.set_ylabel(curve.label)
    ax.set_title(_plain(curve.problem.name))
    ax.grid(alpha=0.3)
    return figure


def plot_convergence(findings: Findings, evaluations: int, ax: Axes | None) -> Figure:
    figure, ax = _canvas(ax)
    if history := findings.history:
        spent = [*(step.evaluations for step in history), evaluations]
        prices = [*(step.price for step in history), history[-1].price]
        ax.step(spent, prices, where="post", color=COLOURS[0])
    currency = findings.problem.currency
    ax.set_xlabel("evaluations")
    ax.set_ylabel(
        _plain(f"cheapest feasible design ({currency})" if currency else "cheapest feasible design")
    )
    ax.set_title(_plain(findings.problem.name))
    ax.grid(alpha=0.3)
    return figure
