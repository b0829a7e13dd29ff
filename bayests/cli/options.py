"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Run = Annotated[
    Path, typer.Argument(metavar="RUN", help="A folder written by `bayests fit`.", show_default=False)
]
Out = Annotated[Path, typer.Option(metavar="RUN", help="The folder to write.", show_default=False)]
Force = Annotated[bool, typer.Option("--force", help="Replace an existing run.")]
Seed = Annotated[int | None, typer.Option(metavar="N", min=0, help="The same seed gives the same result.")]
