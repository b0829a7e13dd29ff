from typing import TYPE_CHECKING, Annotated

import typer

from bayests.cli.options import Run, Seed

if TYPE_CHECKING:
    from bayests.forecasting.paths import Forecast


def forecast_page(result: "Forecast") -> str:
    """The forecast for the last date, beside the last observed curve."""
    from bayests.data import maturity_label
    from bayests.models.describe import columns

    table = 100 * result.to_frame()
    end, history = table.index[-1][0], result.history
    rows = [["maturity", f"{history.dates[-1]:%Y-%m-%d}", "mean", "5%", "25%", "50%", "75%", "95%"]]
    for (years, row), last in zip(table.loc[end].iterrows(), 100 * history.values[-1], strict=True):
        rows.append([maturity_label(years), *(f"{value:.2f}".replace("nan", "-") for value in (last, *row))])
    return f"Yields in percent, last observed and forecast for {end:%Y-%m-%d}:\n{columns(rows, right_from=1)}"


def forecast(
    run: Run,
    horizon: Annotated[str, typer.Option(help="Like 5d, 3m or 1y, or a number of steps.")] = "1y",
    csv: Annotated[bool, typer.Option("--csv", help="Print every date and maturity, in decimals.")] = False,
    draws: Annotated[int, typer.Option(help="Simulated paths.")] = 4000,
    seed: Seed = None,
) -> None:
    """Forecast the yield curve from a run."""
    import bayests as bt

    fit = bt.load(run)
    for note in fit.warnings:
        typer.echo(f"Warning: {note}", err=True)
    result = bt.forecast(fit, horizon, draws=draws, seed=seed)
    if csv:
        typer.echo(result.to_frame().to_csv(lineterminator="\n"), nl=False)
    else:
        typer.echo(forecast_page(result))
