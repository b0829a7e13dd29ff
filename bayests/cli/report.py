from pathlib import Path
from typing import Annotated

import typer

from bayests.cli.options import Run


def report(
    run: Run,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="By default report.html in the run.")
    ] = None,
    profiles: Annotated[bool, typer.Option(help="Profile the likelihood, which is the slowest part.")] = True,
) -> None:
    """Write a run's report with all the evidence, as one HTML page that works offline."""
    from bayests.diagnostics.identification import identify
    from bayests.estimation.result import load
    from bayests.report import page, shell

    fit, target = load(run), out or run / page.FILE_NAME
    shell.check_target(target)
    page.write_report(fit, target, identify(fit, profiles=profiles))
    typer.echo(target)
