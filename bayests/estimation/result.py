"""The result of a fit, and reading one back."""

from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests.data import InputError, Panel
from bayests.estimation import laplace, posterior, storage, tables
from bayests.estimation.density import Density
from bayests.estimation.mle import MLE
from bayests.models import files
from bayests.models.base import Model, check_count


class Fit:
    """What `fit` found.

    Attributes:
        model, panel: What was fitted.
        mle: The maximum-likelihood result.
        posterior: The draws, in the groups that ArviZ reads; None if there was no sampling.
        warnings: What to know before trusting the numbers.
        seed: Repeats the fit.
    """

    def __init__(
        self, density: Density, mle: MLE, posterior: xr.DataTree | None, warnings: tuple[str, ...], seed: int
    ) -> None:
        self._density = density
        self.model: Model = density.space.model
        self.panel: Panel = density.panel
        self.mle, self.posterior, self.warnings, self.seed = mle, posterior, warnings, seed

    def _with(self, tree: xr.DataTree | None, notes: Iterable[str]) -> "Fit":
        """Faults of sampling come first, because they matter most."""
        return Fit(self._density, self.mle, tree, (*notes, *self.warnings), self.seed)

    def _without_draws(self) -> "Fit":
        return self._with(None, ())

    @cached_property
    def _vectors(self) -> np.ndarray:
        """Parameters by chain and draw. Without a posterior, the MLE is the only draw."""
        if self.posterior is None:
            return self.mle._optima[None, :1]
        draws = self.posterior["posterior"].data_vars
        return self._density.space.from_values(
            {str(name): draws[name].to_numpy() for name in draws}, batch_axes=2
        )

    def _draws(self, count: int) -> np.ndarray:
        """That many rows of parameters, spread evenly over the chains and repeated if need be."""
        check_count("draws", count, 2)
        rows = self._vectors.reshape(-1, self._vectors.shape[-1])
        return rows[np.arange(count) * len(rows) // count]

    @cached_property
    def _health(self) -> posterior.Health:
        return posterior.health(self._vectors[..., self._density.space.is_free], self._stats)

    @property
    def _stats(self) -> xr.Dataset:
        assert self.posterior is not None
        return self.posterior.children["sample_stats"].dataset

    @property
    def _chained(self) -> bool:
        """Whether the draws are Markov chains, for which R-hat and ESS have a meaning."""
        return self.posterior is not None and not laplace.is_used(self._stats)

    @property
    def _converged(self) -> bool:
        """Of the draws, or of the optimiser if there are none."""
        if self._chained:
            return self._health.mixed(len(self._vectors))
        return self.mle.converged if self.posterior is None else laplace.passed(self._stats)

    def summary(self) -> pd.DataFrame:
        """A row for each free parameter, in decimals: the MLE beside the posterior and its 90% interval."""
        space = self._density.space
        columns = {"mle": self.mle._optima[0, space.is_free], "se": np.sqrt(np.diag(self.mle.cov))}
        if self.posterior is not None:
            draws = self._vectors[..., space.is_free].reshape(-1, len(space.free))
            low, high = np.quantile(draws, [0.05, 0.95], axis=0)
            columns |= {"mean": draws.mean(0), "sd": draws.std(0, ddof=1), "q05": low, "q95": high}
        if self._chained:
            health = self._health
            columns |= {"ess_bulk": health.ess_bulk, "ess_tail": health.ess_tail, "r_hat": health.rhat}
        return pd.DataFrame(columns, pd.Index([element.label for element in space.free], name="parameter"))

    def states(self, *, draws: int = 1000, seed: int | None = None) -> pd.DataFrame:
        """The factors and the short rate by date, given all the data, with 90% bands.

        Columns are pairs such as `("short_rate", "mean")`, `("level", "q05")` and `("level", "q95")`.
        The bands hold the uncertainty of both the states and, if there is a posterior, the parameters.
        """
        density, vectors = self._density, self._draws(draws)
        rng = np.random.default_rng(self.seed if seed is None else seed)
        names = [*self.model.factor_names, "short_rate"]
        factors = np.empty((len(self.panel), draws, len(names) - 1))
        for draw, packed in enumerate(density.space.packed(vectors)):
            factors[:, draw] = density.likelihood.draw_states(packed, rng)[self.panel.steps]
        paths = [*np.moveaxis(factors, -1, 0), density.space.short_rate(vectors)(factors)]
        columns = {}
        for name, path in zip(names, paths, strict=True):
            columns[name, "mean"] = path.mean(1)
            columns[name, "q05"], columns[name, "q95"] = np.quantile(path, [0.05, 0.95], axis=1)
        return pd.DataFrame(columns, self.panel.dates)

    def fitted(self) -> pd.DataFrame:
        """The yields at the MLE and its filtered states, missing cells included."""
        frame = self.panel.to_frame()
        frame[:] = self._density.fitted(self.mle._optima[0])
        return frame

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write a run folder, whole or not at all. An existing run is replaced only with `force`."""
        storage.write(Path(path), self._record(), self.panel, self.mle._data, self.posterior, force=force)

    def _remarks(self) -> list[str]:
        draws = self._density.space.values(self._vectors.reshape(-1, self._vectors.shape[-1]))
        return self.model._remarks(draws, self.posterior is not None)

    def _record(self) -> dict[str, Any]:
        """The content of summary.json."""
        mle, space, panel = self.mle, self._density.space, self.panel
        sampled = None
        if self.posterior is not None:
            draws = space.values(self._vectors)
            sampled = {
                "draws": self._vectors[..., 0].size,
                "sampler": self._stats.attrs["sampler"],
                "max_rhat": self._health.rhat.max() if self._chained else None,
                "min_ess_bulk": self._health.ess_bulk.min() if self._chained else None,
                "pareto_k": self._stats.attrs.get("pareto_k"),
                "divergences": self._health.divergences,
                "mean": {name: values.mean((0, 1)) for name, values in draws.items()},
                "sd": {name: values.std((0, 1), ddof=1) for name, values in draws.items()},
            }
        measures = ("loglik", "aic", "aicc", "bic", "rmse_bp", "converged", "params", "se")
        span = dict(zip(("start", "end"), panel.dates[[0, -1]].strftime("%Y-%m-%d"), strict=True))
        return files.plain(
            {
                "model": self.model.name,
                "specification": files.to_tables(self.model),
                "priors": {element.label: str(element.prior) for element in space.free},
                "seed": self.seed,
                "data": {"dates": len(panel), "maturities": panel.maturities, "dt": panel.dt, **span},
                "mle": {name: getattr(mle, name) for name in measures} | {"optima": mle.optima["loglik"]},
                "posterior": sampled,
                "warnings": self.warnings,
                "remarks": self._remarks(),
            }
        )

    def __str__(self) -> str:
        return "\n".join(
            [tables.page(self), *(f"\n{tables.wrapped('Warning: ' + note)}" for note in self.warnings)]
        )

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return tables.html_page(self)

    def __reduce__(self) -> Any:
        """Kernels are reached by address, which another process cannot use."""
        return _rebuild, (self.model, self.panel, self.mle._data, self.posterior, self.warnings, self.seed)


def _rebuild(
    model: Model, panel: Panel, mle: xr.Dataset, tree: xr.DataTree | None, warnings: Iterable[str], seed: int
) -> Fit:
    density = Density(model, panel)
    return Fit(density, MLE(density, mle), tree, tuple(warnings), seed)


def load(path: str | PathLike[str], *, model: Model | None = None) -> Fit:
    """Read a run folder. A run holds no code, so pass `model` if its class is your own."""
    record, panel, mle, tree = storage.read(Path(path))
    stored = record["specification"]
    if model is None and stored["family"] is None:
        raise InputError(
            f"{path} was fitted with {record['model']}, a model class of your own, and a run holds no code. "
            f"Open it from Python: bayests.load(path, model={record['model']}())."
        )
    result = _rebuild(
        model or files.from_tables(stored), panel, mle, tree, record["warnings"], record["seed"]
    )
    if model is not None:
        same = [element.label for element in result._density.space.free] == list(mle["parameter"].to_numpy())
        packed = result._density.space.packed(result.mle._optima[0]) if same else None
        if packed is None or not np.isclose(
            result._density.likelihood.value(packed), result.mle.loglik, 1e-7
        ):
            raise InputError(
                f"{model!r} is not the model that {path} was fitted with, which was {record['model']}."
            )
    return result
