"""Opens a page or a workbook in the program that the system has for it."""

import os
import sys
import webbrowser
from collections.abc import Iterable
from pathlib import Path

from inpdesign.cli.console import say


def open_file(path: Path) -> None:
    """If the system has no such program, the run still counts as a success."""
    try:
        if sys.platform == "win32":
            os.startfile(path)
        elif not webbrowser.open(path.resolve().as_uri()):
            raise OSError
    except OSError:
        say(f"Warning: no program could open {path}. Open it yourself.", sys.stderr)


def open_page(paths: Iterable[Path]) -> None:
    open_file(next(path for path in paths if path.suffix == ".html"))
