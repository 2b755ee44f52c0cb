"""Soccer league competition.

Moosavian and Roodsari (2014), Swarm and Evolutionary Computation 17, 14-24. Equation numbers are
the paper's. The matches of a round are played at once, so their winners move as one batch.
"""

from collections.abc import Generator
from typing import Literal

import numpy as np
from pydantic import Field

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.search.space import Proposals, Scores, Settings, Space


class SlcSettings(Settings):
    teams: int = Field(default=8, ge=2, le=1000)
    fixed: int | None = Field(default=None, ge=1, le=1000)
    substitutes: int | None = Field(default=None, ge=1, le=1000)
    relegated: int | None = Field(default=None, ge=0)
    level_seasons: int = Field(default=3, ge=2)
    seasons: int | None = Field(default=None, ge=1)
    penalty: float | None = Field(default=None, gt=0)
    tau_min: float = 0.2
    tau_max: float = 0.8
    chi1_min: float = 0.9
    chi1_max: float = 1.0
    chi2_min: float = 0.4
    chi2_max: float = 0.6
    # Choices that the paper leaves open.
    moves_in: Literal["index", "diameter"] = "index"
    snap: Literal["nearest", "random", "never"] = "nearest"
    tau_per_pipe: bool = True
    random_players: Literal["league", "fixed", "team"] = "league"
    sorting: Literal["blocks", "dealt"] = "blocks"
    table_by: Literal["points", "power"] = "points"


def team_power(fixed_costs: Floats) -> Floats:
    """Equations 10 and 11."""
    return np.asarray((1 / np.maximum(fixed_costs, 1e-12)).mean(axis=-1))


def victory_chance(power: Floats, rival: Floats) -> Floats:
    """Equations 12 and 13."""
    return power / (power + rival)


def imitation(player: Floats, model: Floats, random_player: Floats, tau: Floats) -> Floats:
    """Equations 18 to 20: the model is the super star, the team's star, then a random player."""
    return player + tau * (model - random_player)


def provocation(substitute: Floats, centre: Floats, chi: Floats) -> Floats:
    """Equation 21: move through the fixed players' centre. A negative chi gives equation 22."""
    return centre + chi * (centre - substitute)


def fixtures(teams: int) -> list[tuple[Ints, Ints]]:
    """Return the rounds in which every team meets every other once (equation 9)."""
    seats = list(range(teams + teams % 2))
    rounds = []
    for _ in seats[1:]:
        pairs = [(seats[i], seats[-1 - i]) for i in range(len(seats) // 2)]
        home, away = np.array([pair for pair in pairs if max(pair) < teams]).T
        rounds.append((home, away))
        seats.insert(1, seats.pop())
    return rounds


class _League:
    """All players, team by team. Each team is sorted from best to worst, fixed players first."""

    def __init__(self, space: Space, settings: SlcSettings, rng: np.random.Generator) -> None:
        self.space, self.settings, self.rng = space, settings, rng
        quarter = int(np.clip(len(space) // 4, 3, 12))  # the paper's advice, within reason
        self.fixed = settings.fixed or quarter
        self.size = self.fixed + (settings.substitutes or quarter)
        count = settings.teams * self.size
        self.players = np.empty((count, len(space)))
        self.cost, self.breach = np.empty(count), np.empty(count)
        self.penalty = settings.penalty or space.highest_cost
        self.in_diameters = settings.moves_in == "diameter"
        self.lowest, self.highest = self.position(space.top * 0), self.position(space.top)

    def position(self, options: Ints) -> Floats:
        return self.space.size_of(options) if self.in_diameters else options.astype(float)

    @property
    def fitness(self) -> Floats:
        """Equation 17."""
        return self.cost + self.penalty * self.breach

    def place_players(self, places: Ints, options: Ints) -> Generator[Design, Scores, None]:
        scores = yield Design(options)
        self.players[places] = self.position(options)
        self.cost[places], self.breach[places] = scores.cost, scores.worst

    def try_out(
        self, places: Ints, moved: Floats, forced: int = 0
    ) -> Generator[Design, Scores, Bools]:
        """Keep the better moves and the last `forced` ones. Return which moves were not kept."""
        moved = np.minimum(np.maximum(moved, self.lowest), self.highest)
        if self.in_diameters:
            options = self.space.nearest(moved)
        else:
            offset = self.rng.random(moved.shape) if self.settings.snap == "random" else 0.5
            options = (moved + offset).astype(np.intp)
        scores = yield Design(options)
        better = scores.cost + self.penalty * scores.worst < self.fitness[places]
        better[len(better) - forced :] = True
        kept = places[better]
        snapped = moved if self.settings.snap == "never" else self.position(options)
        self.players[kept] = snapped[better]
        self.cost[kept], self.breach[kept] = scores.cost[better], scores.worst[better]
        return ~better

    def reorder(self, order: Ints) -> None:
        self.players, self.cost, self.breach = (
            self.players[order],
            self.cost[order],
            self.breach[order],
        )

    def sort_league(self, dealt: bool) -> None:
        """Steps 3 and 5: the best players go to the best teams, or are dealt out like cards."""
        order = np.argsort(self.fitness, kind="stable")
        self.reorder(order.reshape(self.size, -1).T.ravel() if dealt else order)

    def random_players(self, places: Ints) -> Floats:
        draw = self.rng.random(len(places))
        if self.settings.random_players == "fixed":
            team, rank = np.divmod(
                (draw * self.settings.teams * self.fixed).astype(np.intp), self.fixed
            )
            return np.asarray(self.players[team * self.size + rank])
        if self.settings.random_players == "league":
            return self.players[(draw * len(self.players)).astype(np.intp)]
        return self.players[places // self.size * self.size + (draw * self.size).astype(np.intp)]

    def play(self, home: Ints, away: Ints) -> Generator[Design, Scores, Ints]:
        """Step 4, for one round: move the winning teams' players, and return those teams."""
        settings, rng, size = self.settings, self.rng, self.size
        by_team = self.fitness.reshape(-1, size)
        power = team_power(by_team[:, : self.fixed])
        won = rng.random(len(home)) < victory_chance(power[home], power[away])
        first = np.where(won, home, away) * size
        fixed = (first[:, None] + np.arange(self.fixed)).ravel()
        weakest = first + size - 1
        for attempt in range(3):
            if attempt == 0:
                model = self.players[self.fitness.argmin()]
            elif attempt == 1:
                model = self.players[fixed // size * size]
            else:
                model = self.random_players(fixed)
            width = len(self.space) if settings.tau_per_pipe else 1
            tau = rng.uniform(settings.tau_min, settings.tau_max, (len(fixed), width))
            imitators = imitation(self.players[fixed], model, self.random_players(fixed), tau)
            if attempt < 2:
                teams = self.players.reshape(-1, size, len(self.space))[weakest // size]
                low, high = (
                    (settings.chi1_min, settings.chi1_max),
                    (-settings.chi2_max, -settings.chi2_min),
                )[attempt]
                chi = rng.uniform(low, high, (len(weakest), width))
                provoked = provocation(teams[:, -1], teams[:, : self.fixed].mean(axis=1), chi)
            else:
                provoked = self.position(self.space.random(rng, len(weakest)))
            failed = yield from self.try_out(
                np.concatenate((fixed, weakest)),
                np.concatenate((imitators, provoked)),
                forced=len(weakest) if attempt == 2 else 0,
            )
            fixed, weakest = fixed[failed[: len(fixed)]], weakest[failed[len(fixed) :]]
            if not failed.any():
                break
        order = np.argsort(self.fitness.reshape(-1, size), axis=1, kind="stable")
        self.reorder((order + np.arange(len(order))[:, None] * size).ravel())
        return np.asarray(first // size)

    def adapt_penalty(self) -> None:
        """Without a given multiplier, keep the best players on both sides of the limits."""
        best = np.argsort(self.fitness)[: self.size]
        if not self.breach[best].any():
            self.penalty /= 1.3
        elif self.breach[best].all():
            self.penalty = min(self.penalty * 1.3, 1e9 * self.space.highest_cost)


def search(space: Space, settings: SlcSettings, rng: np.random.Generator) -> Proposals:
    league = _League(space, settings, rng)
    places = np.arange(len(league.players))
    yield from league.place_players(places, space.first_designs(rng, len(places)))
    relegated = settings.teams * 5 // 8 if settings.relegated is None else settings.relegated
    rounds, bests, season = fixtures(settings.teams), [], 0
    while season != settings.seasons:
        season += 1
        league.sort_league(dealt=settings.sorting == "dealt")
        wins = np.zeros(settings.teams)
        for home, away in rounds:
            wins[(yield from league.play(home, away))] += 1
        bests.append(league.cost[league.fitness.argmin()])
        if settings.penalty is None:
            league.adapt_penalty()
        bests = bests[-settings.level_seasons :]
        if relegated and bests.count(bests[-1]) == settings.level_seasons:
            table = np.lexsort((rng.random(settings.teams), -wins))
            if settings.table_by == "power":
                league.sort_league(dealt=False)
                table.sort()
            leaving = places.reshape(settings.teams, -1)[table[-relegated:]].ravel()
            yield from league.place_players(leaving, space.random(rng, len(leaving)))  # step 6
            bests = []
