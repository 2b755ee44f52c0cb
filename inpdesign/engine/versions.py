"""Finds which versions of EPANET are installed and can open a network."""

from typing import Literal

from inpdesign.engine.libraries import Engine, MissingLibraryError, library
from inpdesign.engine.network import Network
from inpdesign.engine.open_network import OpenNetwork, TooManySteps, copy_for
from inpdesign.engine.probe import crashing_line
from inpdesign.engine.scratch import NoScratch
from inpdesign.errors import InpDesignError
from inpdesign.inp.document import Document
from inpdesign.inp.solvable import Refusal

BOTH: tuple[Engine, ...] = ("2.3", "2.2")  # a search uses the first, which is quicker to read


def wanted(choice: Engine | Literal["both"]) -> tuple[Engine, ...]:
    return BOTH if choice == "both" else (choice,)


def open_in_engines(
    document: Document, engines: tuple[Engine, ...]
) -> tuple[tuple[Engine, ...], Network, list[str]]:
    """Return the engines that open a file, the network from the first, and warnings on the rest."""
    engines, missing = _installed(engines)
    opened, refusals = {}, {}
    for engine in engines:
        try:
            copy = copy_for(document, engine)
            if (line := crashing_line(copy.text, engine)) is not None:
                raise copy.crashed(line, engine)
            opened[engine] = OpenNetwork(document, engine)
        except (NoScratch, TooManySteps):  # these do not depend on the engine
            raise
        except InpDesignError as error:
            refusals[engine] = error
    if not opened:
        refusal = refusals[engines[0]]
        if missing:  # the cure may be the other library, and not a change to the file
            raise InpDesignError(
                f"{refusal} (EPANET {missing[0].engine} opens a few files that {engines[0]} does "
                f"not, but it could not be tried. {missing[0].advice})"
            )
        raise refusal
    first = next(iter(opened))
    warnings = [_not_checked(error, first) for error in missing]
    warnings += [
        f"EPANET {engine} cannot open this network, nor its designs, so they are judged by "
        f"{first} alone. {error.cause if isinstance(error, Refusal) else error}"
        for engine, error in refusals.items()
    ]
    return tuple(opened), opened[first].network, warnings


def _installed(engines: tuple[Engine, ...]) -> tuple[tuple[Engine, ...], list[MissingLibraryError]]:
    """Return the engines whose libraries load on this computer, and the errors of the others."""
    usable, missing = [], []
    for engine in engines:
        try:
            library(engine)
            usable.append(engine)
        except MissingLibraryError as error:
            missing.append(error)
    if usable:
        return tuple(usable), missing
    if len(missing) == 1:
        raise missing[0]
    raise InpDesignError(
        "inpdesign cannot run, because neither version of EPANET can be loaded. One is enough.\n"
        + "\n".join(error.advice for error in missing)
    )


def _not_checked(error: MissingLibraryError, judge: Engine) -> str:
    remark = ", which the EPANET program for Windows uses" if error.engine == "2.2" else ""
    return (
        f"The design is not checked in EPANET {error.engine}{remark}. It is judged by "
        f"{judge} alone. {error.advice}"
    )
