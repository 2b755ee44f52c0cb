"""EPANET's head-loss formulas, for ranking options and for predicting a change."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import FOOT, Formula, Network

GRAVITY = 32.2 * FOOT
HAZEN_WILLIAMS_CONSTANT = 4.727 * FOOT ** (4.871 - 3 * 1.852)  # 10.667
_MINOR_LOSS = 0.02517 / FOOT  # 8 / (g pi^2), as EPANET rounds it


_Number = TypeVar("_Number", float, Floats)


def area(diameter: _Number) -> _Number:
    return math.pi / 4 * diameter**2


def roughness_scale(constant: float | None) -> float:
    """Return the factor on C that makes EPANET use another Hazen-Williams constant."""
    return 1.0 if constant is None else math.pow(HAZEN_WILLIAMS_CONSTANT / constant, 1 / 1.852)


@dataclass(frozen=True)
class Friction:
    formula: Formula
    viscosity: float
    roughness_unit: float

    @classmethod
    def of(cls, network: Network, scale: float = 1.0) -> "Friction":
        darcy = network.formula == Formula.DARCY_WEISBACH
        unit = 1e-3 * network.units.length if darcy else scale
        return cls(network.formula, network.viscosity, unit)

    @property
    def exponent(self) -> float:
        """The exponent of the flow in the head loss. For Darcy-Weisbach it is a typical value."""
        return (1.852, 1.9, 2.0)[self.formula]

    def gradient(self, flow: Floats, diameter: Floats, roughness: Floats) -> Floats:
        """Return the friction loss per unit of length, at a positive flow."""
        roughness = roughness * self.roughness_unit
        if self.formula == Formula.HAZEN_WILLIAMS:
            return np.asarray(
                HAZEN_WILLIAMS_CONSTANT * (flow / roughness) ** 1.852 / diameter**4.871
            )
        velocity = flow / area(diameter)
        if self.formula == Formula.CHEZY_MANNING:
            return (roughness * velocity / (1.49 * FOOT)) ** 2 / (diameter / 4 / FOOT) ** 1.333
        reynolds = velocity * diameter / self.viscosity
        relative = np.minimum(roughness / diameter / 3.7, 0.3)
        smooth = 5.74 / np.maximum(reynolds, 4000) ** 0.9
        logarithm = np.log(relative + smooth)
        factor = (math.log(10) / 2 / logarithm) ** 2  # Swamee and Jain
        if (reynolds < 4000).any():
            # From 2000 to 4000, a cubic joins the laminar and the turbulent curve smoothly.
            part, laminar = np.clip(reynolds / 2000 - 1, 0, 1), 64 / np.minimum(reynolds, 2000)
            slope = 0.9 * factor * smooth / ((relative + smooth) * logarithm)
            factor = laminar + part * part * (3 - 2 * part) * (factor - laminar)
            factor -= part * (1 - part) * ((1 - part) * laminar + part * slope)
        return np.asarray(factor * velocity**2 / (2 * GRAVITY * diameter))

    def capacity(self, diameter: Floats, roughness: Floats) -> Floats:
        """Return the flow at a unit of head loss per length, scaled from the loss at 1 m/s."""
        flow = area(diameter)
        return np.asarray(flow / self.gradient(flow, diameter, roughness) ** (1 / self.exponent))

    def loss(
        self, flow: Floats, diameter: Floats, roughness: Floats, length: Floats, minor: Floats
    ) -> Floats:
        """Return the sum of the friction loss and the minor loss, at a positive flow."""
        loss = length * self.gradient(flow, diameter, roughness)
        if minor.any():
            loss = loss + self.minor(flow, diameter, minor)
        return loss

    @staticmethod
    def minor(flow: Floats, diameter: Floats, coefficient: Floats) -> Floats:
        return coefficient * _MINOR_LOSS * flow**2 / diameter**4
