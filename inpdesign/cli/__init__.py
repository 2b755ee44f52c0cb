"""The command line. Slow imports wait until a command runs, so that it starts quickly."""

import gc
import os
import signal
import sys

from inpdesign.errors import InpDesignError


def main() -> None:
    from inpdesign.cli.commands import BAD_INPUT, INTERRUPTED, app
    from inpdesign.cli.console import say

    # The matrices are small, and the cores are for workers. This must precede NumPy's import.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # A large model is a million small lists, which the garbage collector would scan too often.
    gc.set_threshold(100_000)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(INTERRUPTED))
    try:
        app(prog_name="inpdesign", windows_expand_args=False)
    except InpDesignError as error:
        say(f"Error: {error}", sys.stderr)
        sys.exit(BAD_INPUT)
