"""Settings drawn at random, where no one value suits every network."""

import numpy as np


def log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))
