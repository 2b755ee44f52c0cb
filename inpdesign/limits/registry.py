"""Finds the limits, so that adding a module to this package is enough to add one."""

import importlib
import pkgutil
from functools import cache

from inpdesign import limits
from inpdesign.limits.limit import Limit


@cache
def all_limits() -> tuple[type[Limit], ...]:
    """Return each subclass of `Limit` in this package that has a key, in the order of reports."""
    kinds = {
        kind
        for module in pkgutil.iter_modules(limits.__path__)
        for kind in vars(importlib.import_module(f"{limits.__name__}.{module.name}")).values()
        if isinstance(kind, type) and issubclass(kind, Limit) and "key" in vars(kind)
    }
    return tuple(sorted(kinds, key=lambda kind: (kind.order, kind.key)))
