"""The commands optimize, tradeoff, check, compare, init and batch."""

import contextlib
import json
import sys
import threading
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import inpdesign
from inpdesign.cli import options as o
from inpdesign.cli.console import Show, progress_display, say
from inpdesign.cli.opening import open_file, open_page
from inpdesign.errors import InpDesignError, counted, listing

if TYPE_CHECKING:
    from inpdesign.parallel.pool import NewPool
    from inpdesign.study.api import Progress

BAD_INPUT, NOT_FEASIBLE, INTERRUPTED = 2, 3, 130
_MOST_FILES_NAMED = 12
_OVERRIDES = (
    *("catalog", "min_pressure", "max_pressure", "min_velocity", "max_velocity"),
    *("max_unit_headloss", "currency", "hazen_williams_constant", "engine"),
)
_SEARCH = (
    "method",
    "seed",
    "max_evaluations",
    "time_limit",
    "stop_at",
    "budget",
    "workers",
    "split_pipes",
    "alternatives",
    "within",
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"inpdesign {inpdesign.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the least-cost pipe design for an EPANET network. Start with: inpdesign init network.inp

    Exit status: 0 feasible, 2 bad input, 3 no feasible design, 130 interrupted.
    """


def _overrides(context: typer.Context) -> dict[str, Any]:
    return {name: context.params.get(name) for name in _OVERRIDES}


def _pools(scheduler: str | None, show: Show) -> "NewPool":
    """Return a maker of worker pools that show the progress of their long checks."""
    from inpdesign.parallel.cluster import open_pool

    return partial(
        open_pool, scheduler=scheduler, watch=lambda title, done: show(title, done, True)
    )


@contextlib.contextmanager
def _ending_on_ctrl_c(checkpoint: Path | None = None) -> Iterator[None]:
    """Say what a run leaves behind if it is given up. An earlier run's checkpoint is not named."""

    def saved_at() -> float | None:
        return checkpoint.stat().st_mtime if checkpoint and checkpoint.exists() else None

    earlier = saved_at()
    try:
        yield
    except KeyboardInterrupt:
        kept = f" The best design so far is in {checkpoint}. It has not been checked."
        say(f"Interrupted, so there is no result.{kept * (saved_at() != earlier)}", sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


def _confirm_stop(stop_request: threading.Event) -> None:
    stop_request.wait()
    say("Stopping. To give up a long check of the best design, press Ctrl-C again.", sys.stderr)


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", sys.stderr)


def _finish(
    result: "inpdesign.Result | inpdesign.Tradeoff | inpdesign.Comparison",
    feasible: bool,
    already_shown: list[str],
    paths: list[Path],
    quiet: bool,
    as_json: bool,
) -> None:
    _warn([warning for warning in result.warnings if warning not in already_shown])
    if as_json:
        say(json.dumps(result.to_dict() | {"files": [path.name for path in paths]}, indent=1))
    if not quiet or not feasible:
        stream = sys.stderr if as_json or quiet else sys.stdout
        say(repr(result), stream)
        if paths:
            names = listing((path.name for path in paths), _MOST_FILES_NAMED)
            say(f"  Files     {paths[0].parent}: {names}", stream)
    if getattr(result, "stop_reason", "") == "interrupted":
        raise typer.Exit(INTERRUPTED)
    raise typer.Exit(0 if feasible else NOT_FEASIBLE)


@app.command()
def optimize(
    context: typer.Context,
    source: o.Source,
    out: Annotated[Path, Option(help="The folder for the results.", metavar="DIR")] = Path("out"),
    method: Annotated[
        str | None, Option(help="auto (the default), slc, sta, llso or cbo.", metavar="NAME")
    ] = None,
    param: o.Params = None,
    seed: Annotated[int | None, Option(help="Default: 1.", metavar="N")] = None,
    max_evaluations: o.MaxEvaluations = None,
    time_limit: o.TimeLimit = None,
    stop_at: Annotated[
        float | None, Option(help="Stop at a feasible design of this cost or less.", metavar="COST")
    ] = None,
    budget: Annotated[
        float | None, Option(help="Spend at most this, with the fewest failures.", metavar="COST")
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    split_pipes: o.SplitPipes = None,
    start_from: Annotated[
        Path | None, Option(help="Carry on from the design in this .inp.", metavar="FILE")
    ] = None,
    alternatives: Annotated[
        int | None, Option(help="Also look for N designs on other routes.", metavar="N")
    ] = None,
    within: Annotated[
        str | None, Option(help="How much more they may cost. Default: 10%.", metavar="PERCENT")
    ] = None,
    write_case: o.WriteCases = None,
    catalog: o.Catalog = None,
    min_pressure: o.MinPressure = None,
    max_pressure: o.MaxPressure = None,
    min_velocity: o.MinVelocity = None,
    max_velocity: o.MaxVelocity = None,
    max_unit_headloss: o.MaxHeadloss = None,
    currency: o.Currency = None,
    hazen_williams_constant: o.Constant = None,
    engine: o.Engine = None,
    opens: o.Open = False,
    quiet: o.Quiet = False,
    as_json: o.Json = False,
) -> None:
    """Search for the cheapest feasible design, and write it with a report."""
    began = time.monotonic()
    from inpdesign.files import Files
    from inpdesign.parallel.interrupt import stop_requests
    from inpdesign.report.wording import money
    from inpdesign.search.methods import checked_options
    from inpdesign.study.api import optimize_with
    from inpdesign.study.clock import Clock, forecast_seconds, too_slow
    from inpdesign.study.folder import Folder
    from inpdesign.study.loader import load_problem
    from inpdesign.study.result import case_files

    given = {name: context.params[name] for name in _SEARCH}
    given["params"] = o.pairs(param, "--param")

    def forecast(problem: "inpdesign.Problem", solve_seconds: dict[str, float]) -> None:
        options = checked_options(problem.origin.spec.search.given, given)
        if not scheduler:  # a cluster's speed is not known yet
            seconds = forecast_seconds(problem, solve_seconds, options.workers)
            _warn(too_slow(options.time_limit, seconds))

    with _ending_on_ctrl_c(), progress_display(quiet) as show:
        new_pool = _pools(scheduler, show)
        problem = load_problem(source, _overrides(context), Files(), workers, forecast, new_pool)
    options = checked_options(problem.origin.spec.search.given, given)
    if names := case_files(problem, write_case or ()):
        Folder(out, problem.origin.inputs).prepare(names)
    _warn(problem.warnings)
    with stop_requests() as stop_request:
        threading.Thread(target=_confirm_stop, args=(stop_request,), daemon=True).start()
        with _ending_on_ctrl_c(out / "checkpoint.inp"), progress_display(quiet) as show:

            def progress(state: "Progress") -> None:
                best = "no feasible design yet"
                if state.cost is not None:
                    best = f"best {money(problem, state.cost)}"
                    best += " without its energy" if problem.energy else ""
                show(f"{best}; {state.evaluations:,} evaluations", state.done)

            clock, new_pool = Clock(began, writes=True), _pools(scheduler, show)
            result = optimize_with(problem, options, start_from, out, progress, clock, new_pool)
        paths = result.save(out, write_case or ())
    if opens:
        open_page(paths)
    _finish(result, result.feasible, problem.warnings, paths, quiet, as_json)


@app.command()
def tradeoff(
    context: typer.Context,
    source: o.Source,
    against: Annotated[
        str, Option(help="shortfall (the default), resilience or min_pressure.", metavar="NAME")
    ] = "shortfall",
    designs: Annotated[int, Option(help="The number of designs on the curve.", metavar="N")] = 20,
    out: Annotated[Path, Option(help="The folder for the results.", metavar="DIR")] = Path("out"),
    seed: Annotated[int | None, Option(help="Default: 1.", metavar="N")] = None,
    max_evaluations: o.MaxEvaluations = None,
    time_limit: o.TimeLimit = None,
    workers: o.Workers = None,
    start_from: Annotated[
        Path | None, Option(help="Carry on from this .inp, or an earlier folder.", metavar="PATH")
    ] = None,
    catalog: o.Catalog = None,
    min_pressure: o.MinPressure = None,
    max_pressure: o.MaxPressure = None,
    min_velocity: o.MinVelocity = None,
    max_velocity: o.MaxVelocity = None,
    max_unit_headloss: o.MaxHeadloss = None,
    currency: o.Currency = None,
    engine: o.Engine = None,
    opens: o.Open = False,
    quiet: o.Quiet = False,
    as_json: o.Json = False,
) -> None:
    """Show what money buys: designs along a curve of cost against one measure."""
    began = time.monotonic()
    from inpdesign.parallel.interrupt import stop_requests
    from inpdesign.study.api import tradeoff_with
    from inpdesign.study.clock import Clock

    problem = inpdesign.load(source, **_overrides(context), workers=workers)
    given = {name: context.params.get(name) for name in _SEARCH}
    _warn(problem.warnings)
    with stop_requests():
        with _ending_on_ctrl_c(), progress_display(quiet) as show:

            def progress(state: "Progress") -> None:
                show(f"{state.evaluations:,} evaluations", state.done)

            clock = Clock(began, writes=True)
            curve = tradeoff_with(
                problem,
                against,
                designs,
                given,
                start_from,
                out,
                progress,
                clock,
                _pools(None, show),
            )
        paths = curve.save(out)
    if opens:
        open_page(paths)
    _finish(curve, bool(curve), problem.warnings, paths, quiet, as_json)


@app.command()
def check(
    context: typer.Context,
    source: o.Source,
    design: Annotated[
        Path | None, Argument(metavar="[DESIGN_INP]", help="Default: the network in the spec.")
    ] = None,
    out: Annotated[Path | None, Option(help="Also write the report here.", metavar="DIR")] = None,
    write_case: o.WriteCases = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    catalog: o.Catalog = None,
    min_pressure: o.MinPressure = None,
    max_pressure: o.MaxPressure = None,
    min_velocity: o.MinVelocity = None,
    max_velocity: o.MaxVelocity = None,
    max_unit_headloss: o.MaxHeadloss = None,
    currency: o.Currency = None,
    hazen_williams_constant: o.Constant = None,
    engine: o.Engine = None,
    opens: o.Open = False,
    quiet: o.Quiet = False,
    as_json: o.Json = False,
) -> None:
    """Price and check a design, with no search."""
    if (write_case or opens) and out is None:
        flag = "--write-case" if write_case else "--open"
        raise InpDesignError(f"{flag} needs a folder to write to. Add --out DIR.")
    from inpdesign.files import Files
    from inpdesign.search.methods import worker_count
    from inpdesign.study.kinds import checker
    from inpdesign.study.loader import load_problem

    with _ending_on_ctrl_c(), progress_display(quiet) as show:
        new_pool = _pools(scheduler, show)
        problem = load_problem(source, _overrides(context), Files(), workers, None, new_pool)
        run = checker(problem, design)
        with new_pool(worker_count(workers)) as pool:
            result = run(pool, "files" if out else "json" if as_json else "summary")
    paths = result.save(out, write_case or ()) if out else []
    if opens:
        open_page(paths)
    _finish(result, result.feasible, [], paths, quiet, as_json)


@app.command()
def compare(
    context: typer.Context,
    source: o.Source,
    designs: Annotated[list[Path], Argument(metavar="DESIGN_INP...", help="Two or more designs.")],
    out: Annotated[Path, Option(help="The folder for the page.", metavar="DIR")] = Path("compared"),
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    catalog: o.Catalog = None,
    min_pressure: o.MinPressure = None,
    max_pressure: o.MaxPressure = None,
    min_velocity: o.MinVelocity = None,
    max_velocity: o.MaxVelocity = None,
    max_unit_headloss: o.MaxHeadloss = None,
    currency: o.Currency = None,
    engine: o.Engine = None,
    opens: o.Open = False,
    quiet: o.Quiet = False,
    as_json: o.Json = False,
) -> None:
    """Put designs side by side: their differences, their costs, and what fails in each."""
    from inpdesign.files import Files
    from inpdesign.search.methods import worker_count
    from inpdesign.study.api import compare_with
    from inpdesign.study.loader import load_problem

    with _ending_on_ctrl_c(), progress_display(quiet) as show:
        new_pool = _pools(scheduler, show)
        problem = load_problem(source, _overrides(context), Files(), workers, None, new_pool)
        comparison = compare_with(problem, designs, partial(new_pool, worker_count(workers)))
    paths = comparison.save(out)
    if opens:
        open_page(paths)
    feasible = all(result.feasible for result in comparison.results.values())
    _finish(comparison, feasible, [], paths, quiet, as_json)


@app.command()
def init(
    network: Annotated[Path, Argument(metavar="NETWORK_INP", help="Your EPANET model.")],
    out: Annotated[Path, Option(help="The folder for the new files.", metavar="DIR")] = Path(),
    workbook: Annotated[
        bool, Option("--workbook", help="Write design.xlsx. It also converts a design.toml.")
    ] = False,
    opens: o.Open = False,
) -> None:
    """Describe a model, and write a spec and catalogues to edit."""
    from inpdesign.study.starter import write_as_workbook, write_starter

    if workbook and network.suffix.lower() == ".toml":
        description, warnings = write_as_workbook(network, out)
    else:
        description, warnings = write_starter(network, out, workbook)
    _warn(warnings)
    say("\n".join(description))
    if opens:
        open_file(out / ("design.xlsx" if workbook else "design.toml"))


@app.command()
def batch(
    context: typer.Context,
    inputs: Annotated[
        list[str], Argument(metavar="SPEC_OR_INP...", help="Specs, networks, folders or globs.")
    ],
    out: Annotated[Path, Option(help="The folder for all the runs.", metavar="DIR")] = Path("out"),
    method: Annotated[
        str | None, Option(help="One or more, as in auto,slc.", metavar="NAMES")
    ] = None,
    seeds: Annotated[int, Option(help="Run N seeds, from --seed on.", metavar="N")] = 1,
    seed: Annotated[int, Option(help="The first seed.", metavar="N")] = 1,
    param: o.Params = None,
    max_evaluations: o.MaxEvaluations = None,
    time_limit: o.TimeLimit = None,
    split_pipes: o.SplitPipes = None,
    target: Annotated[
        list[str] | None,
        Option(help="The cost that counts as success; repeatable.", metavar="[NETWORK=]COST"),
    ] = None,
    stop_at_target: Annotated[
        bool, Option("--stop-at-target", help="End a run at its target.")
    ] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    reports: Annotated[bool, Option("--reports", help="Write each run's report too.")] = False,
    hang_timeout: Annotated[
        float, Option(help="End a run that does not respond for this long.", metavar="SECONDS")
    ] = 600,
    catalog: o.Catalog = None,
    min_pressure: o.MinPressure = None,
    max_pressure: o.MaxPressure = None,
    min_velocity: o.MinVelocity = None,
    max_velocity: o.MaxVelocity = None,
    max_unit_headloss: o.MaxHeadloss = None,
    currency: o.Currency = None,
    hazen_williams_constant: o.Constant = None,
    engine: o.Engine = None,
    opens: o.Open = False,
    quiet: o.Quiet = False,
    as_json: o.Json = False,
) -> None:
    """Run networks x methods x seeds, and summarise them. Finished runs are skipped."""
    from inpdesign.batch.plan import find_variants
    from inpdesign.batch.runner import Batch
    from inpdesign.batch.summary import table
    from inpdesign.search.methods import whole_number

    shared = {
        "max_evaluations": max_evaluations,
        "time_limit": time_limit,
        "split_pipes": split_pipes,
    }
    variants = find_variants(method, o.pairs(param, "--param"), shared)
    work = Batch(inputs, out, _overrides(context), reports, hang_timeout)
    whole_number(seeds, "seeds", 1, 100_000)
    targets = o.targets(target, [network.name for network in work.inputs])
    work.plan(variants, range(seed, seed + seeds), targets, stop_at_target)
    with progress_display(quiet) as show:
        skipped = sum(not run.error for run in work.runs)
        work.run(
            workers,
            scheduler,
            lambda done, total: show(
                f"{done} of {total} runs", (done - skipped) / max(total - skipped, 1)
            ),
        )
    runs = work.runs
    errors = list(dict.fromkeys(f"{run.network}: {run.error}" for run in runs if run.error))
    _warn(errors[:10])
    _warn(list(dict.fromkeys(warning for run in runs for warning in run.warnings))[:10])
    if as_json:
        summary = table(runs)
        say(
            json.dumps(
                [dict(zip(summary.columns, row, strict=True)) for row in summary.rows], indent=1
            )
        )
    elif not quiet:
        say(
            f"{counted(len(runs), 'run')} ({skipped} done before): {sum(r.feasible for r in runs)} "
            f"feasible, {sum(bool(r.error) for r in runs)} failed. See {out / 'summary.html'}"
        )
    if opens:
        open_file(out / "summary.html")
    if work.interrupted or errors:
        raise typer.Exit(INTERRUPTED if work.interrupted else BAD_INPUT)
    raise typer.Exit(0 if all(run.feasible for run in runs) else NOT_FEASIBLE)
