"""What the commands that look ahead share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg")


def _plot_file(file: Path | None) -> Path | None:
    """Checked before any slow work."""
    if file is not None and (file.suffix.lower() not in _PICTURES or not file.parent.is_dir()):
        raise typer.BadParameter(
            f"{file} must end in {', '.join(_PICTURES)} and lie in a folder that exists."
        )
    return file


Horizon = Annotated[
    str, typer.Option(metavar="SPAN", help="Like 5d, 3m or 1y, a number of steps, or a date.")
]
Draws = Annotated[int, typer.Option(metavar="N", help="Simulated paths.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print every row, in decimals.")]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save a plot as .png, .pdf or .svg.", callback=_plot_file)
]
Volatility = Annotated[
    Literal["recent", "constant"],
    typer.Option(help="recent scales a Gaussian model's shocks to calm and turbulent spells."),
]


def save_plot(figure: "Figure", file: Path) -> None:
    from bayests.data import InputError

    try:
        figure.savefig(file)
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}.") from None
    typer.echo(f"Saved {file}.", err=True)


def print_csv(frame: "pd.DataFrame") -> None:
    typer.echo(frame.to_csv(lineterminator="\n"), nl=False)


def rate(text: str) -> float:
    """`3%` or `0.03`, as a decimal."""
    return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
