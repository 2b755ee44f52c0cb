"""Which versions of EPANET can judge a network."""

from typing import Literal

from inpdesign.engine.network import Network
from inpdesign.engine.probe import crashing_line
from inpdesign.engine.project import Project, copy_for
from inpdesign.engine.toolkit import Engine
from inpdesign.errors import InpDesignError
from inpdesign.inp.document import Document
from inpdesign.inp.solvable import Refusal

BOTH: tuple[Engine, ...] = ("2.3", "2.2")  # a search uses the first, which is quicker to read


def wanted(choice: Engine | Literal["both"]) -> tuple[Engine, ...]:
    return BOTH if choice == "both" else (choice,)


def opening(
    document: Document, engines: tuple[Engine, ...]
) -> tuple[tuple[Engine, ...], Network, list[str]]:
    """The engines that open a text, the network as the first reads it, and a warning of others."""
    projects, refusals = {}, {}
    for engine in engines:
        try:
            copy = copy_for(document, engine)
            if (line := crashing_line(copy.text, engine)) is not None:
                raise copy.crashed(line, engine)
            projects[engine] = Project(document, engine)
        except InpDesignError as error:
            refusals[engine] = error
    if not projects:
        raise refusals[engines[0]]
    first = next(iter(projects))
    warnings = [
        f"EPANET {engine} cannot open this network, nor its designs, so they are judged by "
        f"{first} alone. {error.cause if isinstance(error, Refusal) else error}"
        for engine, error in refusals.items()
    ]
    return tuple(projects), projects[first].network, warnings
