"""What inpdesign.cmd runs on Windows. A file that is dropped on it stands for a whole command."""

import sys
from pathlib import Path

from inpdesign.cli import main
from inpdesign.cli.console import say
from inpdesign.cli.opening import open_file

_USAGE = """To start, drag an EPANET model (.inp) onto inpdesign.cmd. You get a workbook.
Fill it in, save it, and drag it onto inpdesign.cmd. You get the design and its report.
Drag one file at a time. For all other commands, run: inpdesign.cmd --help"""


def _command_for(path: Path) -> list[str]:
    if path.suffix.lower() not in (".inp", ".net"):
        return ["optimize", str(path), "--out", str(path.with_name(f"{path.stem} results"))]
    from inpdesign.study.starter_workbook import WORKBOOK

    folder = path.with_name(f"{path.stem} design")
    if (workbook := folder / WORKBOOK).exists():
        say(f"{workbook} exists, and is opened as it is. To start anew, rename its folder.")
        open_file(workbook)
        sys.exit(0)
    return ["init", str(path), "--workbook", "--out", str(folder)]


if __name__ == "__main__":
    are_files = [Path(word).is_file() for word in sys.argv[1:]]
    if are_files == [True]:
        sys.argv[1:] = [*_command_for(Path(sys.argv[1])), "--open"]
    elif all(are_files):
        sys.exit(_USAGE)
    main()
