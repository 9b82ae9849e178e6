"""The `sfem` command. Each subcommand imports what it needs, so that `--help` stays quick."""

import json
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from sfem.errors import InputError

BAD_INPUT, INCOMPLETE, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    help="Stochastic finite elements: how much does the response scatter, and how likely is failure?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
AllowCommands = Annotated[bool, typer.Option("--allow-commands", help="Let the study run its [external] program.")]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="Load a plugin from a Python file.")
]


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Default: STUDY_results.")
    ] = None,
    as_json: Json = False,
    seed: Annotated[int | None, typer.Option(help="Replaces the study's seed.")] = None,
    only: Annotated[list[str] | None, typer.Option(metavar="RUN", help="Do only this run.")] = None,
    workers: Annotated[int | None, typer.Option(help="Threads. Default: one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with an interrupted run in the folder.")] = False,
    allow_commands: AllowCommands = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip the pictures and report.html.")] = False,
    plugin: Plugins = None,
) -> None:
    """Run a study and write its result folder."""
    with _refusing():
        from sfem.problem.cluster import connected
        from sfem.registry import Registry
        from sfem.study.folder import summary_text
        from sfem.study.loading import read_study
        from sfem.study.runner import run_study

        loaded = read_study(study, registry=Registry(plugin or ()), allow_commands=allow_commands)
        if scheduler and workers is not None:
            raise InputError("give --workers or --scheduler, not both.")
        computing: AbstractContextManager[Any] = connected(scheduler) if scheduler else nullcontext(workers)
        try:
            with computing as chosen:
                if scheduler and not chosen.nthreads():
                    print("The scheduler has no workers yet. Waiting for the first.", file=sys.stderr)
                options = {"resume": resume, "report": not no_report}
                results = run_study(loaded, output, seed=seed, only=only, workers=chosen, watch=_bar, **options)
        except KeyboardInterrupt:
            print("Interrupted. The same command with --resume goes on from here.", file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None
    _warn(results.warnings)
    for name, result in results.runs.items():
        _warn(f"{name}: {text}" for text in result.warnings if text not in results.warnings)
    print(summary_text(results.summary()) if as_json else f"{results}\n\nResults are in {results.folder}")
    raise typer.Exit(0 if results.complete else INCOMPLETE)


@app.command()
def check(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    as_json: Json = False,
    workers: Annotated[int | None, typer.Option(help="Threads. Default: one for each core.")] = None,
    allow_commands: AllowCommands = False,
    plugin: Plugins = None,
) -> None:
    """Validate a study, solve its mean model, and estimate time and memory."""
    with _refusing():
        from sfem.registry import Registry
        from sfem.study.checking import timed_check
        from sfem.study.loading import read_study

        registry = Registry(plugin or ())
        found = timed_check(lambda: read_study(study, registry=registry, allow_commands=allow_commands), workers)
    _warn(found.warnings)
    print(json.dumps(found.summary(), indent=2, allow_nan=False) if as_json else found)
    raise typer.Exit(0 if found.passed else INCOMPLETE)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="MESH", help="The mesh file.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: MESH.toml.")] = None,
    plugin: Plugins = None,
) -> None:
    """Write a commented starter study for a mesh, and print it."""
    with _refusing():
        from sfem.registry import Registry
        from sfem.study.starter import write_starter

        path, text = write_starter(file, output, registry=Registry(plugin or ()))
    print(text, end="")
    print(f"Wrote {path}.", file=sys.stderr)


@app.command()
def mesh(
    file: Annotated[Path, typer.Argument(help="The mesh file.")], as_json: Json = False, plugin: Plugins = None
) -> None:
    """Describe a mesh: its nodes, cells, groups and size."""
    with _refusing():
        from sfem.mesh.reading import read_mesh
        from sfem.registry import Registry

        loaded = read_mesh(file, registry=Registry(plugin or ()))
    _warn(loaded.warnings)
    summary = loaded.summary()
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    print(f"{summary['nodes']} nodes, " + ", ".join(f"{count} {kind}" for kind, count in summary["cells"].items()))
    print("from {} to {}".format(*summary["bounds"]))
    print(", ".join(f"{name} {size:.6g}" for name, size in summary["measure"].items() if size))
    if types := summary.get("element_types"):
        print("element types: " + ", ".join(f"{count} {name}" for name, count in types.items()))
    for name, group in loaded.groups.items():
        counts = summary["groups"][name]
        held = [f"{counts[key]} {key}" for key in ("cells", "faces") if getattr(group, key)]
        print(f"group {name}: " + ", ".join([*held, f"{counts['nodes']} nodes"]))


@app.command()
def fit(
    table: Annotated[Path, typer.Argument(help="A text file of measurements, such as a CSV file.")],
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The column, if there are several.")] = None,
    as_json: Json = False,
    method: Annotated[str, typer.Option(metavar="NAME", help="Or moments.")] = "maximum-likelihood",
    distribution: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Try only this one.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Save probability plots.")] = None,
    plugin: Plugins = None,
) -> None:
    """Fit and rank distributions for measured data, and print a line for [variables]."""
    with _refusing():
        from sfem.registry import Registry

        fits = Registry(plugin or ()).find("fitter", method)(table, column, distribution)
        if plot:
            fits.plot(save=plot)
    _warn(fits.warnings)
    print(json.dumps(fits.summary(), indent=2, allow_nan=False) if as_json else fits)


@app.command()
def show(
    path: Annotated[Path, typer.Argument(help="A mesh, a study or a result folder.")],
    field: Annotated[str | None, typer.Option(metavar="NAME", help="What to show first.")] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw into a PNG or a GIF instead.")] = None,
    plugin: Plugins = None,
) -> None:
    """Open a window on a mesh, a study or its results."""
    with _refusing(), warnings.catch_warnings():
        from sfem.registry import Registry
        from sfem.study import showing

        warnings.showwarning = lambda message, *_, **__: _warn([str(message)])
        showing.show(path, field, save=save, registry=Registry(plugin or ()))


@app.command()
def plugins(
    name: Annotated[str | None, typer.Argument(help="Show this entry's options.")] = None, plugin: Plugins = None
) -> None:
    """List what is registered, and by whom."""
    with _refusing():
        from sfem import listing
        from sfem.registry import Registry

        registry = Registry(plugin or ())
        _warn(registry.faults)
        lines = listing.overview(registry) if name is None else listing.details(registry, name)
    print("\n".join(lines))


@contextmanager
def _refusing() -> Iterator[None]:
    """Turn bad input into one message, and keep what libraries and plugins print out of standard output."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError as error:
        print(f"Error: the model does not fit in memory ({error}). Use a coarser mesh or fewer terms.", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None


def _warn(texts: Iterable[str]) -> None:
    for text in texts:
        print(f"Warning: {text}", file=sys.stderr)


@contextmanager
def _bar(name: str) -> Iterator[Callable[[int, int | None], None]]:
    from rich import console, progress

    label = progress.TextColumn("{task.description}", markup=False)
    columns = (
        label,
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task(name, total=None)
        yield lambda done, expected: bar.update(
            task, completed=done, total=None if expected is None else max(done, expected)
        )
        bar.update(task, total=bar.tasks[task].completed)


def main() -> None:
    # A console that cannot show a user's characters must not lose the results over it.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    app(prog_name="sfem")
