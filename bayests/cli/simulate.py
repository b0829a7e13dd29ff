from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bayests.cli.data_options import parse_years
from bayests.cli.model_options import build_model, with_model
from bayests.cli.options import Seed

if TYPE_CHECKING:
    from bayests.models.base import Model


@with_model
def simulate(
    model: "Model",
    run: Annotated[
        Path | None, typer.Argument(metavar="[RUN]", help="Take the model and its MLE from this run.")
    ] = None,
    dates: Annotated[int | None, typer.Option(help="How many. By default 240, or the run's.")] = None,
    maturities: Annotated[str | None, typer.Option(metavar="LIST", help="Like 3m,1y,10y.")] = None,
    freq: Annotated[
        Literal["daily", "weekly", "monthly", "quarterly"] | None, typer.Option(help="By default monthly.")
    ] = None,
    dt: Annotated[
        float | None, typer.Option(metavar="YEARS", help="Any other time step.", parser=parse_years)
    ] = None,
    seed: Seed = None,
) -> None:
    """Print a simulated panel as CSV. Set parameters with --fix; the others take their prior medians."""
    from bayests.data import InputError, csv_text, parse_maturities, timegrid
    from bayests.estimation.result import load
    from bayests.models.starts import prior_medians

    if freq and dt is not None:
        raise InputError("Give --freq or --dt, not both.")
    step = timegrid.DT[freq] if freq else dt
    if run is None:
        years = parse_maturities(maturities or "3m,6m,1y,2y,3y,5y,7y,10y")
        params, count, usual_step = prior_medians(model, years), 240, 1 / 12
    elif model != build_model():
        raise InputError("A run has its own model, so give either RUN or the model options.")
    else:
        fit = load(run)
        years = parse_maturities(maturities) if maturities else fit.panel.maturities
        model, params, count, usual_step = fit.model, fit.mle.params, len(fit.panel), fit.panel.dt
    panel = model.simulate(
        params,
        dates=count if dates is None else dates,
        maturities=years,
        dt=usual_step if step is None else step,
        seed=seed,
    )
    used = "; ".join(f"{name} = {value.round(6).tolist()}" for name, value in params.items())
    typer.echo(f"Simulated {model.name} with {used}.", err=True)
    typer.echo(csv_text(panel), nl=False)
