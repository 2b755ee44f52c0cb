"""The search methods by name, the checked options of a run, and the call that runs a method."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from pydantic import ValidationError

from inpdesign.assets.design import Design
from inpdesign.errors import InpDesignError, suggest
from inpdesign.parallel.workers import available_cores
from inpdesign.problem.problem import Problem
from inpdesign.search import auto, cbo, llso, slc, sta
from inpdesign.search.allowance import Allowance
from inpdesign.search.candidates import Improvement
from inpdesign.search.driver import Driver, space_of
from inpdesign.search.settling import Pace
from inpdesign.search.space import Proposals, Settings, Space
from inpdesign.search.stages.result import StageResult
from inpdesign.search.stopping import Stopping
from inpdesign.simulation.work import simulation_work
from inpdesign.spec.mistakes import explain

MOST_ALTERNATIVES = 7  # with the best design, they must fit a page side by side
_USUALLY_WITHIN = 0.1


@dataclass(frozen=True)
class Method:
    settings: type[Settings]
    propose: Callable[[Space, Any, np.random.Generator], Proposals] | None  # None for auto
    splits: bool = False


METHODS = {
    "auto": Method(auto.AutoSettings, None, splits=True),
    "slc": Method(slc.SlcSettings, slc.search),
    "sta": Method(sta.StaSettings, sta.search),
    "llso": Method(llso.LlsoSettings, llso.search),
    "cbo": Method(cbo.CboSettings, cbo.search, splits=True),
}


@dataclass(frozen=True)
class Options:
    method: str
    settings: Settings
    seed: int
    max_evaluations: int | None
    time_limit: float | None
    stop_at: float | None
    workers: int
    split_pipes: bool
    budget: float | None = None
    alternatives: int = 0  # how many are wanted
    within: float = _USUALLY_WITHIN  # the share by which they may exceed the best cost

    def evaluation_limit(self, decisions: int) -> int | None:
        """Return the limit on evaluations. A method that would never stop is given a default."""
        counted = any(getattr(self.settings, key, None) for key in ("iterations", "seasons"))
        if self.max_evaluations or self.time_limit or counted or self.method == "auto":
            return self.max_evaluations
        return _usual_evaluations(decisions)


def _usual_evaluations(decisions: int) -> int:
    return min(max(3000 * decisions, 20_000), 400_000)


def checked_options(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> Options:
    """Return the options that the caller gave, with the spec's [search] for the rest."""
    chosen = {**defaults, **{key: value for key, value in given.items() if value is not None}}
    name = str(chosen.get("method", "auto")).lower()
    if name not in METHODS:
        raise InpDesignError(f"method: '{name}' is unknown. {suggest(name, METHODS)}")
    # The spec's parameters belong to the spec's method.
    params = dict(
        defaults.get("params", {}) if defaults.get("method", name).lower() == name else {}
    )
    params.update(given.get("params") or {})
    try:
        settings = METHODS[name].settings.model_validate(params)
    except ValidationError as error:
        keys, message = explain(error, METHODS[name].settings)
        raise InpDesignError(f"parameter {keys[0]} of {name}: {message}") from None
    if chosen.get("split_pipes") and not METHODS[name].splits:
        raise InpDesignError(f"{name} cannot split pipes. Use the method auto or cbo.")
    alternatives = whole_number(chosen.get("alternatives"), "alternatives", 0, MOST_ALTERNATIVES)
    if "within" in chosen and not alternatives:
        raise InpDesignError(
            "within: this limits the cost of alternatives. Give alternatives too, as in "
            "--alternatives 3."
        )
    return Options(
        method=name,
        settings=settings,
        seed=whole_number(chosen.get("seed", 1), "seed", 0) or 0,
        max_evaluations=whole_number(chosen.get("max_evaluations"), "max_evaluations", 1),
        time_limit=_positive(chosen.get("time_limit"), "time_limit"),
        stop_at=_positive(chosen.get("stop_at"), "stop_at"),
        workers=worker_count(chosen.get("workers")),
        split_pipes=bool(chosen.get("split_pipes")),
        budget=_not_negative(chosen.get("budget"), "budget"),
        alternatives=alternatives or 0,
        within=_share(chosen.get("within", _USUALLY_WITHIN), "within"),
    )


def _share(value: Any, name: str) -> float:
    """Read a share, such as 0.05 or "5%". A plain 5 is refused, as it could mean either."""
    text = str(value).strip().replace(",", ".")
    with contextlib.suppress(ValueError):
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        if 0 < share < (math.inf if text.endswith("%") else 1):
            return share
    raise InpDesignError(f"{name}: {value!r} is not valid. Give a percentage above 0, such as 10%.")


def worker_count(value: Any) -> int:
    return whole_number(value, "workers", 1, 256) or min(available_cores(), 8)


def _positive(value: Any, name: str) -> float | None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InpDesignError(f"{name}: {value!r} is not valid. Give a number above 0.")
    return None if value is None else float(value)


def _not_negative(value: Any, name: str) -> float | None:
    if value is not None and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise InpDesignError(f"{name}: {value!r} is not valid. Give a number of 0 or more.")
    return None if value is None else float(value)


def whole_number(value: Any, name: str, least: int, most: int = 2**63 - 1) -> int | None:
    if value is None:
        return None
    if not isinstance(value, int | float | np.integer) or not least <= value <= most or value % 1:
        span = f"from {least} to {most}" if most < 2**32 else f"of {least} or more"
        raise InpDesignError(f"{name}: {value!r} is not valid. Give a whole number {span}.")
    return int(value)


def seconds_needed(
    problem: Problem, stage: StageResult, allowance: Allowance, method: str, seconds: float
) -> float | None:
    """Return how long a search that was cut short after `seconds` would need; None if settled."""
    pace, seconds = stage.pace, max(seconds, 1e-3)
    if pace is None and method == "auto":  # its allowance went into the opening designs
        stopping = Stopping(len(problem.decisions), simulation_work(problem), [])
        pace = stopping.pace(seconds, math.inf, allowance.workers)
    elif pace is None:
        pace = pace_of_published(len(problem.decisions), stage.history, allowance, seconds)
    return pace.seconds_needed()


def pace_of_published(
    decisions: int, history: list[Improvement], allowance: Allowance, seconds: float
) -> Pace:
    """Return how far one of the published methods has got in `seconds`."""
    costs = [(float(step.evaluations), step.cost) for step in history]
    spent = max(allowance.usage.evaluations, 1)
    return Pace(spent, _usual_evaluations(decisions), spent / max(seconds, 1e-3), costs)


def run_method(driver: Driver, options: Options, start: Design | None) -> tuple[str, Pace | None]:
    """Search, and return the reason for stopping and how far the search got, if that is known.

    Raises:
        Stop: when the allowance is used up.
    """
    propose = METHODS[options.method].propose
    if propose is None:
        assert isinstance(options.settings, auto.AutoSettings)
        return auto.search(driver, options.settings, options.seed, options.split_pipes, start)
    first = None if start is None else start.options
    space = space_of(driver.problem, first, driver.allowance, options.split_pipes)
    driver.run(propose(space, options.settings, np.random.default_rng(options.seed)))
    return "finished", None
