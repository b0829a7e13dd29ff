"""The options of `Executor`, for commands that run many fits."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Execution", show_default=False)


Workers = Annotated[int | None, _option("N", "Local processes. By default one for each core, if worth it.")]
Scheduler = Annotated[str | None, _option("ADDRESS", "Run on the Dask cluster whose scheduler is there.")]
Checkpoint = Annotated[Path | None, _option("FOLDER", "Keep finished fits there, and resume from them.")]
