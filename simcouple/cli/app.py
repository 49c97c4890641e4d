"""The commands and their flags. Each imports its code when it runs, so that help is quick."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperGroup

from simcouple.cli.terminal import guarded, leave_ascii_locale


class _GuardedGroup(TyperGroup):
    """Runs every command with simcouple's handling of errors, signals and log messages."""

    def invoke(self, ctx: Any) -> Any:
        with guarded():
            return super().invoke(ctx)


app = typer.Typer(
    cls=_GuardedGroup,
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
    int | None, Option("--study", metavar="N", help="Use this study of the store, not the latest.")
]
OutputFile = Annotated[
    Path | None, Option("--output", "-o", metavar="FILE", help="Write to this .csv or .json file.")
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
    """Find the best design for a slow, noisy simulator. Start with: simcouple init python demo"""


@app.command()
def run(
    study: StudyFile,
    evaluations: Annotated[
        int | None, Option(min=1, metavar="N", help="Set the study's total budget of evaluations.")
    ] = None,
    workers: Annotated[int | None, Option(min=1, metavar="N", help="Run N trials at once.")] = None,
    seed: Annotated[int | None, Option(min=0, metavar="S", help="Set the study's seed.")] = None,
    store: StoreFile = None,
    mode: Annotated[
        str | None, Option(metavar="sync|async", help="With sync, trials run in repeatable rounds.")
    ] = None,
    executor: Annotated[
        str | None,
        Option(metavar="NAME", help="Use this executor. Offline, `virtual` times the study."),
    ] = None,
    offline: Annotated[
        bool, Option("--offline", help="Replay stored runs, and never start the simulator.")
    ] = False,
    on_miss: Annotated[
        str | None,
        Option(metavar="interpolate|nearest|error", help="Say how to replay a missing design."),
    ] = None,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="Run the study's failed trials again.")
    ] = False,
    reuse_versions: Annotated[
        bool, Option("--reuse-versions", help="Reuse runs from another version of the tool.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Run a study, or resume it where it stopped."""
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
    workers: Annotated[int | None, Option(min=1, metavar="N", help="Make N runs at once.")] = None,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Test in a few runs that the model works, repeats and responds to each parameter."""
    from simcouple.cli.check import check_command

    check_command(study, workers, store, as_json)


@app.command("eval")
def evaluate(
    study: StudyFile,
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Set a parameter; others keep their default."),
    ] = None,
    case: Annotated[str | None, Option(metavar="NAME", help="Run only this case.")] = None,
    seed: Annotated[
        int | None, Option(min=0, max=2**31 - 1, metavar="S", help="Give the simulator this seed.")
    ] = None,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Run one design once in each case, and show its outputs, folders and logs."""
    from simcouple.cli.eval import eval_command

    eval_command(study, assignments or [], case, seed, store, as_json)


@app.command()
def status(
    study: StudyOrStore,
    number: StudyNumber = None,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Show a study's progress and best design, also while it runs."""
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
    from simcouple.cli.status import export_command

    export_command(study, store, number, output, as_json)


@app.command()
def report(
    study: Annotated[
        Path, Argument(metavar="STUDY", help="The study file, a store, or a comparison file.")
    ],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Write here, not beside STUDY as .html."),
    ] = None,
    number: StudyNumber = None,
    store: StoreFile = None,
) -> None:
    """Write the answer, with its charts and tables, as one HTML file."""
    from simcouple.cli.report import report_command

    report_command(study, store, number, output)


@app.command()
def draw(
    study: StudyFile,
    folder: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="Write the pictures into this folder.")
    ] = Path(),
    number: StudyNumber = None,
    store: StoreFile = None,
) -> None:
    """Write the pictures that the study's simulator and optimizer draw."""
    from simcouple.cli.report import draw_command

    draw_command(study, store, number, folder)


@app.command()
def compare(
    file: Annotated[Path, Argument(metavar="FILE", help="The comparison file.")],
    seeds: Annotated[int | None, Option(min=1, metavar="N", help="Compare over N seeds.")] = None,
    workers: Annotated[int | None, Option(min=1, metavar="N", help="Use N workers.")] = None,
    store: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the studies' stores in this folder.")
    ] = None,
    output: OutputFile = None,
    as_json: AsJson = False,
) -> None:
    """Run optimizers on problems over several seeds, and rank them."""
    from simcouple.cli.compare import compare_command

    compare_command(file, {"seeds": seeds, "workers": workers, "store": store}, output, as_json)


cache = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(cache, name="cache", help="Load, adopt or withdraw runs, or prune the archive.")


@cache.command("import")
def import_table(
    study: StudyFile,
    table: Annotated[Path, Argument(metavar="TABLE", help="A CSV, TSV or xlsx file, or a store.")],
    mappings: Annotated[
        list[str] | None,
        Option(
            "--map",
            metavar="NAME=COLUMN",
            help="Read NAME from COLUMN. With *=COLUMN, that column lists all other parameters.",
        ),
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="COLUMN", help="Read the runs' seconds from this column.")
    ] = None,
    header: Annotated[
        str | None, Option(metavar="A,B,...", help="Name the columns, if the table does not.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="Read this sheet.")] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="Use this decimal mark.")] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Use this encoding, such as cp1251.")
    ] = None,
    failed_value: Annotated[
        float | None, Option(metavar="X", help="A run has failed if its objective is X.")
    ] = None,
    skip_bad_rows: Annotated[
        bool, Option("--skip-bad-rows", help="List bad rows, and import the others.")
    ] = False,
    new_runs: Annotated[
        bool, Option("--new-runs", help="Add noisy rows as new runs, even if equal ones exist.")
    ] = False,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Load a table's rows into the cache as runs. If one row is bad, none is loaded."""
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
    """Add another store's runs and studies to this one."""
    from simcouple.cli.cache import merge_command

    merge_command(study, other, store, as_json)


@cache.command()
def forget(
    study: StudyOrStore,
    trial: Annotated[int, Option(metavar="N", help="The trial's number, as `export` shows it.")],
    case: Annotated[
        str | None, Option(metavar="NAME", help="Withdraw only the run of this case.")
    ] = None,
    number: StudyNumber = None,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Withdraw a wrong run from the cache and from every study that used it."""
    from simcouple.cli.cache import forget_command

    forget_command(study, trial, case, number, store, as_json)


@cache.command()
def adopt(
    study: StudyFile,
    source: Annotated[int, Option("--from", metavar="N", help="Adopt the runs of this study.")],
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Give the value of an input that they lack."),
    ] = None,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Declare that an earlier study's runs also hold for the edited model."""
    from simcouple.cli.cache import adopt_command

    adopt_command(study, source, assignments or [], store, as_json)


@cache.command()
def prune(
    study: StudyOrStore,
    size: Annotated[float, Option("--to", min=0, metavar="MB", help="Keep at most this much.")],
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Delete the archived files of the oldest runs. Their results stay in the cache."""
    from simcouple.cli.cache import prune_command

    prune_command(study, size, store, as_json)


@app.command()
def plugins(
    name: Annotated[
        str | None, Argument(help="Explain this plugin, or this study file's simulator.")
    ] = None,
) -> None:
    """List the simulators, optimizers and executors, or explain one."""
    from simcouple.cli.plugins import plugins_command

    plugins_command(name)


@app.command()
def init(
    template: Annotated[str | None, Argument(help="Leave it out to list the templates.")] = None,
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Write into this folder.")] = Path(),
) -> None:
    """Write a working example to start from."""
    from simcouple.cli.init import init_command

    init_command(template, folder)


def main() -> None:
    leave_ascii_locale()
    # Under `python -m`, a model.py or random.py in the current folder must not shadow anything.
    if not sys.flags.safe_path and sys.path[0] == str(Path.cwd()):
        del sys.path[0]
    app(prog_name="simcouple")
