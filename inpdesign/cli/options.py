"""The options that the commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from inpdesign.errors import InpDesignError

Source = Annotated[
    Path,
    Argument(
        metavar="SPEC_OR_INP",
        help="A design.toml or design.xlsx, or an .inp with --catalog and --min-pressure.",
    ),
]
Catalog = Annotated[
    Path | None, Option(help="Pipe sizes and prices: CSV, TSV or .xlsx.", metavar="FILE")
]
MinPressure = Annotated[str | None, Option(help='With its unit, as in "30 m".', metavar="P")]
MaxPressure = Annotated[str | None, Option(help='As in "8 bar".', metavar="P")]
MinVelocity = Annotated[str | None, Option(help='As in "0.3 m/s".', metavar="V")]
MaxVelocity = Annotated[str | None, Option(help='As in "2 m/s".', metavar="V")]
MaxHeadloss = Annotated[str | None, Option(help='As in "10 m/km".', metavar="H")]
Currency = Annotated[str | None, Option(help="Shown beside costs.", metavar="NAME")]
Constant = Annotated[
    float | None, Option(help="In place of EPANET's 10.667, to repeat a paper.", metavar="W")
]
Engine = Annotated[
    str | None,
    Option(help="EPANET version for checks: both (the default), 2.2 or 2.3.", metavar="NAME"),
]
Params = Annotated[
    list[str] | None,
    Option("--param", help="A setting of the method; repeatable.", metavar="NAME=VALUE"),
]
MaxEvaluations = Annotated[int | None, Option(help="Stop after this many designs.", metavar="N")]
TimeLimit = Annotated[
    float | None, Option(help="Time for the whole run, start to finish.", metavar="SECONDS")
]
Workers = Annotated[
    int | None, Option(help="Processes to use. Default: one per core.", metavar="N")
]
Scheduler = Annotated[str | None, Option(help="Run on this Dask cluster.", metavar="ADDRESS")]
SplitPipes = Annotated[
    bool | None,
    Option("--split-pipes/--no-split-pipes", help="Allow two sizes on a pipe (auto, cbo)."),
]
WriteCases = Annotated[
    list[str] | None,
    Option(
        "--write-case",
        help="Also write this load case as an .inp; a glob; repeatable.",
        metavar="NAME",
    ),
]
Open = Annotated[bool, Option("--open", help="Open the result when it is written.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show only warnings and errors.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON on stdout.")]


def pairs(texts: list[str] | None, flag: str) -> dict[str, str]:
    values = {}
    for text in texts or ():
        name, sign, value = text.partition("=")
        if not sign:
            raise InpDesignError(f"{flag} {text}: write it as NAME=VALUE.")
        values[name.strip()] = value.strip()
    return values


def targets(texts: list[str] | None, networks: list[str]) -> dict[str, float]:
    """Return the target cost by network. A cost without a name is the default for all networks."""
    costs: dict[str, float] = {}
    for text in texts or ():
        name, _, cost = text.rpartition("=")
        try:
            if name:
                costs[name] = float(cost)
            else:
                costs = dict.fromkeys(networks, float(cost)) | costs
        except ValueError:
            raise InpDesignError(
                f"--target {text}: write a plain number, or NETWORK=number."
            ) from None
    return costs
