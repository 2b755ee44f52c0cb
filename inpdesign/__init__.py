"""Least-cost pipe design for EPANET water networks.

>>> problem = inpdesign.load("design.toml")
>>> result = inpdesign.optimize(problem, time_limit=60)
>>> result.save("out")
"""

import importlib
from typing import TYPE_CHECKING

from inpdesign.errors import InpDesignError

if TYPE_CHECKING:
    from inpdesign.batch.runner import run_batch
    from inpdesign.problem.problem import Problem
    from inpdesign.study.api import check, compare, load, optimize, tradeoff
    from inpdesign.study.comparison import Comparison
    from inpdesign.study.result import Result
    from inpdesign.study.tradeoff_result import Tradeoff

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "InpDesignError",
    "Problem",
    "Result",
    "Tradeoff",
    "check",
    "compare",
    "load",
    "optimize",
    "run_batch",
    "tradeoff",
]

# Imported on first use, so that `inpdesign --help` does not wait for NumPy.
_HOMES = {
    "check": "study.api",
    "compare": "study.api",
    "Comparison": "study.comparison",
    "load": "study.api",
    "optimize": "study.api",
    "tradeoff": "study.api",
    "Tradeoff": "study.tradeoff_result",
    "run_batch": "batch.runner",
    "Problem": "problem.problem",
    "Result": "study.result",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'inpdesign' has no attribute '{name}'")
    return getattr(importlib.import_module(f"inpdesign.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
