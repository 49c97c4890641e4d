"""The commands and their flags. Each imports its work when it runs, so that help is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from simcouple.cli.terminal import guarded, leave_ascii_locale

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study file.")]
StudyOrStore = Annotated[Path, Argument(metavar="STUDY", help="The study file, or a store.")]
StoreFile = Annotated[Path | None, Option(metavar="FILE", help="Use this store.")]
StudyNumber = Annotated[
    int | None,
    Option("--study", metavar="N", help="Which study of the store; default: the latest."),
]
OutputFile = Annotated[
    Path | None, Option("--output", "-o", metavar="FILE", help="A .csv or .json file.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"simcouple {version('simcouple')}")
        raise typer.Exit


@app.callback()
def simcouple(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the best settings of a slow, noisy simulator. Start with: simcouple init python demo"""


@app.command()
def run(
    study: StudyFile,
    evaluations: Annotated[
        int | None, Option(min=1, metavar="N", help="The study's total.")
    ] = None,
    workers: Annotated[int | None, Option(min=1, metavar="N", help="Evaluations at once.")] = None,
    seed: Annotated[int | None, Option(min=0, metavar="S", help="The study's seed.")] = None,
    store: StoreFile = None,
    mode: Annotated[str | None, Option(metavar="sync|async", help="In rounds, or not.")] = None,
    executor: Annotated[
        str | None, Option(metavar="NAME", help="With --offline, `virtual` times the study.")
    ] = None,
    offline: Annotated[
        bool, Option("--offline", help="Answer from the store, and never start the simulator.")
    ] = False,
    on_miss: Annotated[
        str | None,
        Option(metavar="interpolate|nearest|error", help="Offline, at a point not in the store."),
    ] = None,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="Try the study's failed evaluations again.")
    ] = False,
    reuse_versions: Annotated[
        bool, Option("--reuse-versions", help="Accept results from another version of the tool.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Run a study, or continue it where it stopped."""
    with guarded():
        from simcouple.cli.run import run_command

        settings = {
            "evaluations": evaluations,
            "workers": workers,
            "seed": seed,
            "store": store,
            "mode": mode,
            "executor": executor,
            "on_miss": on_miss,
            "offline": offline or None,
            "reuse_versions": reuse_versions or None,
        }
        run_command(study, settings, retry_failed, as_json)


@app.command()
def check(
    study: StudyFile,
    workers: Annotated[int | None, Option(min=1, metavar="N", help="Runs at once.")] = None,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Test a coupling in a few runs: does it run, repeat, and respond to each parameter?"""
    with guarded():
        from simcouple.cli.check import check_command

        check_command(study, workers, store, as_json)


@app.command("eval")
def evaluate(
    study: StudyFile,
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Others take their default or mid-range value."),
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, max=2**31 - 1, metavar="S", help="The simulator's seed.")
    ] = None,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Run one evaluation, and show its folder and log."""
    with guarded():
        from simcouple.cli.run import eval_command

        eval_command(study, assignments or [], seed, store, as_json)


@app.command()
def status(
    study: StudyOrStore,
    number: StudyNumber = None,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Show how far a study is, also while it runs."""
    with guarded():
        from simcouple.cli.status import status_command

        status_command(study, store, number, as_json)


@app.command()
def export(
    study: StudyOrStore,
    output: OutputFile = None,
    number: StudyNumber = None,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Write a study's trials as CSV or JSON."""
    with guarded():
        from simcouple.cli.status import export_command

        export_command(study, store, number, output, as_json)


@app.command()
def report(
    study: Annotated[
        Path, Argument(metavar="STUDY", help="The study file, a store, or a comparison file.")
    ],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Default: beside STUDY, ending in .html."),
    ] = None,
    number: StudyNumber = None,
    store: StoreFile = None,
) -> None:
    """Write the answer, with its charts and tables, as one HTML file."""
    with guarded():
        from simcouple.cli.report import report_command

        report_command(study, store, number, output)


@app.command()
def draw(
    study: StudyFile,
    folder: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="Where to write them.")
    ] = Path(),
    number: StudyNumber = None,
    store: StoreFile = None,
) -> None:
    """Write the pictures that the study's simulator and optimizer draw."""
    with guarded():
        from simcouple.cli.report import draw_command

        draw_command(study, store, number, folder)


@app.command()
def compare(
    file: Annotated[Path, Argument(metavar="FILE", help="The comparison file.")],
    seeds: Annotated[int | None, Option(min=1, metavar="N", help="Repeats of each.")] = None,
    workers: Annotated[int | None, Option(min=1, metavar="N", help="Processes at once.")] = None,
    store: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for its studies' stores.")
    ] = None,
    output: OutputFile = None,
    as_json: AsJson = False,
) -> None:
    """Run optimizers on problems over several seeds, and rank them."""
    with guarded():
        from simcouple.cli.compare import compare_command

        compare_command(file, {"seeds": seeds, "workers": workers, "store": store}, output, as_json)


cache = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(cache, name="cache", help="Load results from elsewhere, or withdraw a wrong one.")


@cache.command("import")
def import_table(
    study: StudyFile,
    table: Annotated[Path, Argument(metavar="TABLE", help="CSV, TSV, xlsx, an export, a store.")],
    mappings: Annotated[
        list[str] | None,
        Option(
            "--map",
            metavar="NAME=COLUMN",
            help="The column of a parameter or output. *=COLUMN: a list of all other parameters.",
        ),
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="COLUMN", help="The column of run times, in seconds.")
    ] = None,
    header: Annotated[
        str | None, Option(metavar="A,B,...", help="The columns' names, if the table has none.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1251.")] = None,
    failed_value: Annotated[
        float | None, Option(metavar="X", help="An objective of this value marks a failed run.")
    ] = None,
    skip_bad_rows: Annotated[
        bool, Option("--skip-bad-rows", help="List bad rows, and import the others.")
    ] = False,
    new_runs: Annotated[
        bool,
        Option("--new-runs", help="Noisy rows are further runs, even if equal ones are stored."),
    ] = False,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Put a table's rows into the cache: all of them, or none."""
    with guarded():
        from simcouple.cli.cache import import_command

        reading = {"header": header and header.split(","), "sheet": sheet, "encoding": encoding}
        meaning = {"decimal": decimal, "duration": duration, "failed_value": failed_value}
        options = reading | meaning | {"skip_bad_rows": skip_bad_rows, "new_runs": new_runs}
        import_command(study, table, mappings or [], options, store, as_json)


@cache.command()
def merge(
    study: StudyOrStore,
    other: Annotated[Path, Argument(metavar="OTHER", help="The store to copy from.")],
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Add another store's results and studies to this one."""
    with guarded():
        from simcouple.cli.cache import merge_command

        merge_command(study, other, store, as_json)


@cache.command()
def forget(
    study: StudyOrStore,
    trial: Annotated[int, Option(metavar="N", help="The trial's number, as `export` shows it.")],
    number: StudyNumber = None,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Withdraw a wrong result from the cache and from every study that used it."""
    with guarded():
        from simcouple.cli.cache import forget_command

        forget_command(study, trial, number, store, as_json)


@app.command()
def plugins(
    name: Annotated[
        str | None, Argument(help="The plugin to explain, or a study file for its simulator.")
    ] = None,
) -> None:
    """List the simulators, optimizers and executors, or explain one."""
    with guarded():
        from simcouple.cli.plugins import plugins_command

        plugins_command(name)


@app.command()
def init(
    template: Annotated[str | None, Argument(help="Leave it out to see them listed.")] = None,
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
) -> None:
    """Write a working example to start from."""
    with guarded():
        from simcouple.cli.init import init_command

        init_command(template, folder)


def main() -> None:
    leave_ascii_locale()
    # Under `python -m`, a model.py or random.py in the current folder must not shadow anything.
    if not sys.flags.safe_path and sys.path[0] == str(Path.cwd()):
        del sys.path[0]
    app(prog_name="simcouple")
