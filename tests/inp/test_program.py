"""Lines that the EPANET program reads in another way than its library."""

import pytest
from epanet22 import Epanet22
from helpers import KEEP, LINE, add, load

import inpdesign

PUMP = "[JUNCTIONS]\n IN 0 0\n[PIPES]\n P3 R IN 10 200 130\n[CURVES]\n C 30 20\n[PUMPS]\n {} IN A HEAD C"
TIMED_RULE = (
    "[RULES]\nRULE 1\nIF SYSTEM TIME > 1\nTHEN PIPE P1 STATUS IS OPEN\n[TIMES]\n Duration 2\n"
)


def warnings(folder, more):
    """Those about the program, each without the path of the file."""
    problem = load(folder, add(LINE, more), KEEP)
    return [text.split("network.inp, ")[1] for text in problem.warnings if "EPANET program" in text]


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (PUMP.format("U") + " SPEED 0.9\n[STATUS]\n U Open", "runs pump U at its speed of 0.9"),
        (PUMP.format("U") + "\n[STATUS]\n U Closed\n U 0.9", "does not undo an earlier"),
        (PUMP.format("07") + "\n[STATUS]\n 07 Closed", "leading zeros"),
        ("[STATUS]\n P1 P2 Open", "does not apply a range"),
        (
            "[JUNCTIONS]\n C 0 1 up\n[PIPES]\n P3 A C 9 99 99\n[PATTERNS]\n up 2\n[DEMANDS]\n C 1",
            "no pattern",
        ),
        ("[TIMES]\n Duration 1\n Hydraulic Timestep 0:02:30", "drops the seconds"),
        (TIMED_RULE + " Rule Timestep 0:01", "ignores Rule Timestep"),
        ("[PIPES]\n p2 A B 500 100 120", "upper and lower case"),
    ],
)
def test_such_a_line_gets_a_warning_with_its_number(tmp_path, more, said):
    (warning,) = warnings(tmp_path, more)
    assert said in warning and warning.startswith(f"line {11 + more.count(chr(10))}:")


@pytest.mark.parametrize(
    "more",
    [
        PUMP.format("U") + "\n[STATUS]\n U Open",
        PUMP.format("U") + " SPEED 0.9\n[STATUS]\n U 0.9",
        PUMP.format("70") + "\n[STATUS]\n 70 Closed",
        "[PIPES]\n 007 A B 500 100 120 0 Closed\n[STATUS]\n 007 Closed",
        "[PATTERNS]\n up 2\n[DEMANDS]\n B 1 up",
        TIMED_RULE + " Rule Timestep 0:06",
    ],
)
def test_lines_that_both_read_alike_get_none(tmp_path, more):
    assert warnings(tmp_path, more) == []


@pytest.mark.parametrize("pump", ["U", "07"])
@pytest.mark.parametrize("case", ['time = "9:00"', 'running = ["*"]'])
def test_a_written_case_has_no_such_line(tmp_path, pump, case):
    more = f"\n[STATUS]\n {pump} Closed\n[CONTROLS]\n LINK {pump} OPEN AT TIME 3\n[TIMES]\n Duration 12"
    network, spec = add(LINE, PUMP.format(pump) + more), f'{KEEP}[[cases]]\nname = "c"\n{case}'
    inpdesign.check(load(tmp_path, network, spec)).save(tmp_path / "out", ["c"])
    written = tmp_path / "out" / "case-c.inp"
    assert Epanet22(written).flow[pump][0] > 0
    again = load(tmp_path / "again", written.read_text(), KEEP)
    assert not any("EPANET program" in text for text in again.warnings)
