"""The `bayests` command: argument parsing and printing only. Commands import what they need when run."""

import gc
import importlib
import os
import sys
from typing import Annotated

import typer

# Each is the function of that name in the module of that name.
_COMMANDS = {
    "Start": ["demo", "data", "models", "simulate"],
    "Estimate": ["fit", "identify", "report", "compare", "calibrate", "update", "recover"],
    "Look ahead": ["forecast", "backtest", "premium", "shadow", "risk"],
    "Value": ["price", "scenarios", "crc"],
}

app = typer.Typer(
    help="Bayesian estimation of interest-rate term-structure models.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for panel, names in _COMMANDS.items():
    for name in names:
        app.command(rich_help_panel=panel)(getattr(importlib.import_module(f"{__name__}.{name}"), name))


def _print_version(asked: bool) -> None:
    if asked:
        import bayests

        typer.echo(f"bayests {bayests.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Always ends by raising SystemExit. A user's mistake gives one message and status 2."""
    try:
        app(arguments, prog_name="bayests")
    except BrokenPipeError:
        # The reader of a pipe has left. Without this, Python complains when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except ValueError as error:
        from bayests.data import InputError

        if not isinstance(error, InputError):
            raise
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)


def run() -> None:
    """`main` as a whole process."""
    # Imports and compilers make millions of objects that live on. Searching them for cycles, as they are
    # made and again at exit, took a fifth of a fit's time.
    gc.set_threshold(200_000)
    try:
        main()
    finally:
        gc.freeze()
