"""What a stage of a search returns."""

from dataclasses import dataclass, field

from inpdesign.search.candidates import BestDesigns, Candidate, Improvement
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.settling import Pace
from inpdesign.verdict.proofs import Obstacle


@dataclass(frozen=True)
class StageResult:
    """The option indices of these designs refer to the user's problem."""

    reason: str  # why the stage stopped
    best: Candidate  # if no design is feasible, the closest
    finalists: list[Candidate] = field(default_factory=list)  # feasible; the cheapest is last
    history: list[Improvement] = field(default_factory=list)
    proofs: list[Obstacle] = field(default_factory=list)  # that no design can meet the limits
    pace: Pace | None = None  # how far the method got, if it measures that itself

    @classmethod
    def of(cls, search: SearchProblem, reason: str, record: BestDesigns) -> "StageResult":
        def renumbered(candidate: Candidate) -> Candidate:
            return candidate._replace(design=search.options.in_problem(candidate.design))

        assert record.best
        finalists = list(map(renumbered, record.finalists))
        return cls(reason, renumbered(record.best), finalists, record.history)
