"""A check solves the file to the last bit as EPANET does when a user opens it."""

from epanet22 import Verdict22
from helpers import KEEP, load

import inpdesign

# On Linux, 2.2 is unstable at 6:00, unless the tank's level is set again to what it was.
NETWORK = """[JUNCTIONS]
J0 13.47 4.04
J1 22.14 0.0
J2 17.1 0.0
J3 24.73 5.96
J4 14.24 2.76
J5 23.8 1.87
X6 7.33 0
X7 4.49 0
X8 0.2 0
X9 8.67 0
[RESERVOIRS]
R 5
[TANKS]
T 42.63 2.9 0 5 16.79 0
[PIPES]
P0 J0 X6 588.64 150 130 0 Open
P1 X7 J1 297.4 150 130 0 Open
P2 X6 X7 10 150 100 0 CV
P3 J1 J2 130.18 300 130 0 Open
P4 J1 J3 340.99 150 130 0 Open
P5 J3 X8 689.57 100 100 0 Open
P6 X9 J4 479.12 80 100 0 Open
P7 X8 X9 10 150 100 0 CV
P8 J1 J5 346.85 80 100 0 Open
P9 T J0 410.31 80 100 0 Open
[PUMPS]
U0 R J0 HEAD U0
U1 X6 X7 HEAD U1
U2 X8 X9 POWER 3.95
[CURVES]
U0 0.0 72.16
U0 15.05 69.15
U0 30.1 60.13
U0 42.14 48.1
U1 19.88 20.74
[STATUS]
U1 Closed
U2 Closed
[CONTROLS]
LINK U1 OPEN IF NODE J1 BELOW 22.59
LINK U1 CLOSED IF NODE J1 ABOVE 43.72
LINK U1 0.8 AT TIME 6
LINK U2 OPEN IF NODE J4 BELOW 23.93
LINK U2 CLOSED AT TIME 6
[PATTERNS]
1 1.6 1.46 0.92 0.47 0.96 1.32
[TIMES]
Duration 24
Pattern Timestep 4
[OPTIONS]
Units LPS
Trials 200
Unbalanced Continue 10
[END]
"""


def test_a_step_that_hangs_on_a_tank_levels_last_bit_gets_epanets_own_verdict(tmp_path):
    problem = load(tmp_path, NETWORK, KEEP, limits="min_pressure = 1\ntank_rule = false")
    try:
        stable = bool(Verdict22(tmp_path / "network.inp"))
    except AssertionError:
        stable = False
    assert inpdesign.check(problem).feasible == stable
