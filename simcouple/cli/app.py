"""The commands and their flags. Each imports its work when it runs, so that help is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from simcouple.cli.terminal import guarded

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
        from simcouple.cli.running import run_command

        settings = {"evaluations": evaluations, "workers": workers, "seed": seed, "store": store}
        run_command(
            study, settings | {"reuse_versions": reuse_versions or None}, retry_failed, as_json
        )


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
        from simcouple.cli.running import eval_command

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
        from simcouple.cli.reading import status_command

        status_command(study, store, number, as_json)


@app.command()
def export(
    study: StudyOrStore,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="A .csv or .json file.")
    ] = None,
    number: StudyNumber = None,
    store: StoreFile = None,
    as_json: AsJson = False,
) -> None:
    """Write a study's trials as CSV or JSON."""
    with guarded():
        from simcouple.cli.reading import export_command

        export_command(study, store, number, output, as_json)


@app.command()
def plugins(name: Annotated[str | None, Argument(help="The plugin to explain.")] = None) -> None:
    """List the simulators, optimizers and executors, or explain one."""
    with guarded():
        from simcouple.cli.catalogue import plugins_command

        plugins_command(name)


@app.command()
def init(
    template: Annotated[str | None, Argument(help="Leave it out to see them listed.")] = None,
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
) -> None:
    """Write a working example to start from."""
    with guarded():
        from simcouple.cli.catalogue import init_command

        init_command(template, folder)


def main() -> None:
    # Under `python -m`, a model.py or random.py in the current folder must not shadow anything.
    if not sys.flags.safe_path and sys.path[0] == str(Path.cwd()):
        del sys.path[0]
    app(prog_name="simcouple")
