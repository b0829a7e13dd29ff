"""Gathers the evidence on a fit, or on a design that has no data yet. Each part is computed once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayests.data import InputError
from bayests.diagnostics import (
    derivatives,
    errors,
    influence,
    misfit,
    modes,
    quantities,
    symmetries,
    verdicts,
)
from bayests.diagnostics.point import Z90, Point, spread
from bayests.diagnostics.profiles import Profile, Profiler, Slope
from bayests.diagnostics.quantities import Quantity
from bayests.diagnostics.spectrum import Spectrum, decompose
from bayests.diagnostics.structure import Structure, analyse
from bayests.estimation import progress as bars
from bayests.estimation.density import Density
from bayests.estimation.result import Fit
from bayests.kalman.tangent import Derivatives
from bayests.models.base import Model

_NUMBERS = [
    "estimate", *(f"se_{kind}" for kind in errors.KINDS), "inflation", "profile_low", "profile_high", "mean", "sd",
    "q05", "q95", "contraction", "prior_sensitivity", "likelihood_sensitivity", "overlap", "overconfidence",
]  # fmt: skip
_FEW_DRAWS = 200
# In yields times parameters squared. Beyond it, quick evidence differences the gradient for the Hessian,
# and quantities that need the filter get no profile.
_HEAVY = 1e7
_SANDWICH_DATES = 60


@dataclass(frozen=True, eq=False)
class Study:
    point: Point
    fit: Fit | None
    thorough: bool = True
    with_profiles: bool = False
    progress: bool = False

    @property
    def model(self) -> Model:
        return self.point.density.space.model

    @property
    def exact(self) -> bool:
        return derivatives.is_exact(self.point)

    @property
    def expects_normal_errors(self) -> bool:
        return self.exact or (self.model._gaussian and self.model._affine)

    @property
    def _is_heavy(self) -> bool:
        return self.point.density.panel.values.size * len(self.point.free) ** 2 > _HEAVY

    @property
    def exact_hessian(self) -> bool:
        return self.exact and (self.thorough or not self._is_heavy)

    @cached_property
    def _recursions(self) -> Derivatives:
        return derivatives.recursions(self.point, hessian=self.exact_hessian)

    @cached_property
    def spectrum(self) -> Spectrum:
        if self.fit and self.exact:
            return decompose(derivatives.exact_information([self._recursions]))
        return decompose(derivatives.simulated_information(self.point))

    @cached_property
    def structure(self) -> Structure:
        return analyse(self.point, self.spectrum, chosen=self.fit is None)

    @cached_property
    def raw_is_to_blame(self) -> bool:
        """Whether the model has a `raw` switch, and has full rank on this panel without it."""
        if getattr(self.model, "raw", False) is not True:
            return False
        try:
            density = Density(replace(self.model, raw=False), self.point.density.panel)  # type: ignore[call-arg]
            prior = density.space.draw_prior(np.random.default_rng(0), 200)
        except InputError:
            return False
        points = Point(density, np.median(prior, 0), prior).nearby(1)
        return any(decompose(derivatives.information(point)).rank == density.size for point in points)

    @cached_property
    def _at_bound(self) -> np.ndarray:
        """The search also flags parameters that it could push off along a ridge, though they have no limit."""
        space, flagged = self.point.density.space, self.fit.mle._flagged("at_bound") if self.fit else ()
        limited = [
            np.isfinite([e.lower, e.upper]).any() or space.blocks[e.name].declared.restriction
            for e in space.free
        ]
        return np.isin(self.point.labels, flagged) & np.array(limited, bool) & ~self.structure.unidentified

    @cached_property
    def _interior(self) -> Spectrum:
        return decompose(self.spectrum.information, self._at_bound)

    @cached_property
    def scores(self) -> np.ndarray:
        """By step of the panel's grid."""
        if self.exact:
            return self._recursions.scores
        return np.nan_to_num(derivatives.differenced_scores(self.point, self.point.density.likelihood))

    @cached_property
    def _roots(self) -> dict[str, np.ndarray]:
        seen = self._interior.seen
        if not (self.fit and len(seen)):
            return {"information": np.eye(len(seen))}
        if self.exact_hessian:
            hessian = seen @ self._recursions.hessian @ seen.T
        else:
            hessian = derivatives.differenced_hessian(self.point, seen)
        return errors.covariance_roots(self.scores @ seen.T, hessian)

    @cached_property
    def correlation(self) -> np.ndarray:
        """Of the estimates, by the information."""
        with np.errstate(all="ignore"):
            unit = self._interior.seen / np.linalg.norm(self._interior.seen, axis=0)
        return unit.T @ unit

    @cached_property
    def _others(self) -> list[Quantity]:
        """Identified combinations, then derived quantities."""
        found = [
            *quantities.combinations(self.point, self.structure),
            *quantities.derived(self.point, option=self.thorough),
        ]
        return list(
            {
                quantity.label: quantity for quantity in found if quantity.label not in self.point.labels
            }.values()
        )

    @cached_property
    def roles(self) -> pd.Series:
        return pd.Series({quantity.label: quantity.role for quantity in self._others}, dtype=object)

    def _values(self, vectors: np.ndarray) -> np.ndarray:
        """The free parameters, then the other quantities."""
        others = quantities.evaluate(self._others, self.point.density, vectors)
        return np.concatenate([vectors[..., self.point.free], others], -1)

    @cached_property
    def _local(self) -> pd.DataFrame:
        """What the derivatives say of every quantity."""
        point, others, seen = self.point, self._others, self._interior.seen
        slopes = np.hstack([seen, quantities.slopes(others, point, seen, 1e-5)])
        table = pd.DataFrame(
            {"estimate": self._values(point.vector), **errors.standard_errors(self._roots, slopes)},
            [*point.labels, *(quantity.label for quantity in others)],
        ).reindex(columns=_NUMBERS)
        table["unit"] = [item.unit or "" for item in (*point.density.space.free, *others)]

        def drifts(where: Point, directions: np.ndarray) -> np.ndarray:
            slack = (0.05 * table["se_information"] + 1e-4 * table["estimate"].abs()).to_numpy()[
                len(point.free) :
            ]
            return (quantities.drift(others, where, directions) > slack) & (self.roles != "local").to_numpy()

        structure = self.structure
        table["unidentified"] = np.append(
            structure.unidentified, drifts(structure.point, structure.directions)
        )
        flat = np.append(self._interior.on_flat | self._at_bound, drifts(point, self._interior.flat))
        table.loc[flat | table["unidentified"], [f"se_{kind}" for kind in errors.KINDS]] = np.nan
        alone = np.linalg.norm(self.spectrum.information.root, axis=0)
        table.loc[point.labels, "inflation"] = table["se_information"].iloc[: len(alone)] * alone
        return table

    def sharp_functions(self, members: np.ndarray) -> list[str]:
        """The identified quantities that depend on two or more of these parameters, and on no data."""
        moves = np.diag(self.point.size)[members]
        slopes = quantities.slopes(self._others, self.point, moves, 1e-4)
        depends = (
            np.abs(slopes) > 0.1 * np.abs(self._local["estimate"].to_numpy()[len(self.point.free) :])
        ).sum(0) > 1
        chosen = self.roles.index[depends & (self.roles == "parameters")]
        return [label for label in chosen if self._table["verdict"][label] == verdicts.IDENTIFIED]

    @cached_property
    def _prior(self) -> np.ndarray:
        return self._values(self.point.prior[: _FEW_DRAWS if self.thorough else _FEW_DRAWS // 4])

    @cached_property
    def _prior_spread(self) -> np.ndarray:
        return np.append(self.point.prior_spread, spread(self._prior)[len(self.point.free) :])

    def _slope(self, number: int) -> Slope:
        point = self.point
        if number < len(point.free):
            unit = np.eye(len(point.vector))[point.free[number]]
            return lambda vector: (float(vector @ unit), unit)

        def by_differences(vector: np.ndarray) -> tuple[float, np.ndarray]:
            steps, gradient = (
                np.diag(1e-5 * np.minimum(point.size, np.abs(vector[point.free]) + 1e-3 * point.size)),
                0 * vector,
            )
            vectors = replace(point, vector=vector).moved(np.vstack([0 * steps[0], steps, -steps]))
            values = quantities.evaluate([self._others[number - len(steps)]], point.density, vectors)[:, 0]
            gradient[point.free] = np.subtract(*values[1:].reshape(2, -1)) / (2 * steps.diagonal())
            return float(values[0]), gradient

        return by_differences

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        if not self.with_profiles:
            return {}
        table, profiler, found = self._local, Profiler(self.point, self._at_bound), {}
        cheap = self.exact and not self._is_heavy
        wanted = [True] * len(self.point.free) + [q.profiled and cheap for q in self._others]
        with bars.counter("Profiling", self.progress) as advance:
            for number in np.flatnonzero(wanted):
                row = table.iloc[number]
                reach = 4 * np.nanmax(
                    [self._prior_spread[number], abs(row["estimate"]), row["se_information"]]
                )
                found[table.index[number]] = profiler(self._slope(number), row["se_information"], reach)
                advance(sum(wanted))
        return found

    @cached_property
    def draws(self) -> np.ndarray | None:
        """Of every quantity, by chain and draw. Quick evidence thins them."""
        if not self.fit or self.fit.posterior is None:
            return None
        vectors = self.fit._vectors
        return self._values(
            vectors if self.thorough else self.fit._draws(min(_FEW_DRAWS, vectors[..., 0].size))[None]
        )

    @cached_property
    def parameter_draws(self) -> np.ndarray | None:
        if not self.fit or self.fit.posterior is None:
            return None
        return self.fit._vectors[..., self.point.free].reshape(-1, len(self.point.free))

    @cached_property
    def modes(self) -> modes.Modes | None:
        if not self.fit:
            return None
        local = self._local.iloc[: len(self.point.free)]
        alone = 1 / np.linalg.norm(self.spectrum.information.root, axis=0).clip(1e-300)
        copies = symmetries.find(self.point, np.where(local["unidentified"], np.inf, 0.1 * alone))
        widest = np.fmax(local["se_hessian"], local["se_information"]).to_numpy()
        return modes.survey(
            self.point, self.fit.mle, copies, widest, within=np.inf if self.thorough else 10.0
        )

    @cached_property
    def ridges(self) -> list[influence.Ridge]:
        return [] if self.parameter_draws is None else influence.ridges(self.parameter_draws)

    @cached_property
    def innovations(self) -> pd.DataFrame | None:
        if not self.fit:
            return None
        cells = (
            self._recursions.innovations if self.exact else derivatives.generalised_innovations(self.point)
        )
        return misfit.innovation_tests(cells, self.fit.panel.maturities)

    @cached_property
    def predictive(self) -> pd.DataFrame | None:
        if not (self.fit and self.thorough):
            return None
        return misfit.predictive_checks(
            self.point, self.fit._draws(misfit.REPLICATES), np.random.default_rng(self.fit.seed)
        )

    def _add_posterior(self, table: pd.DataFrame) -> None:
        if (
            self.fit is None
            or self.fit.posterior is None
            or self.draws is None
            or self.parameter_draws is None
        ):
            return
        free = len(self.point.free)
        own = influence.summarise(self.parameter_draws, self.point.prior[:, self.point.free])
        others = influence.summarise(self.draws.reshape(-1, len(table))[:, free:], self._prior[:, free:])
        for name in own:
            table[name] = np.append(own[name], others[name])
        if self.thorough:
            for name, column in influence.sensitivity(self.draws, self.fit.posterior).items():
                table[name] = column
        wald = table["estimate"].to_numpy() + Z90 * np.outer([-1, 1], table["se_hessian"])
        ends = table[["profile_low", "profile_high"]].to_numpy().T
        table["overlap"] = influence.overlap(
            np.where(np.isnan(ends), wald, ends), table[["q05", "q95"]].to_numpy().T
        )

    @cached_property
    def _table(self) -> pd.DataFrame:
        table, elements = self._local.copy(), self.point.density.space.free
        for label, profile in self.profiles.items():
            table.loc[label, ["profile_low", "profile_high"]] = profile.low, profile.high
        self._add_posterior(table)
        if len(self.point.density.panel) >= _SANDWICH_DATES:
            # Against the widest of the model's own measures, so that a tight prior raises no alarm.
            table["overconfidence"] = table["se_sandwich"] / table[
                ["se_hessian", "se_information", "sd"]
            ].max(axis=1)

        flags = {
            "at_bound": self._at_bound,
            "disputed": self.modes.disputed if self.modes else np.zeros(len(elements), bool),
            "positive": np.array([element.lower >= 0 for element in elements]),
        }
        for name, flagged in flags.items():
            table[name] = np.pad(flagged, (0, len(self._others)))
        table["verdict"] = verdicts.decide(table, self._prior_spread)
        table["evidence"] = [verdicts.evidence(row) for _, row in table.iterrows()]
        return table[["verdict", *_NUMBERS, "unit", "evidence"]]

    @cached_property
    def parameters(self) -> pd.DataFrame:
        table = self._table.loc[self.point.labels].rename_axis("parameter")
        return table.assign(advice=table["verdict"].map(verdicts.ADVICE))

    @cached_property
    def combinations(self) -> pd.DataFrame:
        found = [c for group in self.structure.groups for c in group.combinations]
        table = self._table.loc[[combination.formula(self.point.labels) for combination in found]]
        return table.assign(exact=[combination.exact for combination in found]).rename_axis("combination")

    @cached_property
    def derived(self) -> pd.DataFrame:
        return self._table.loc[self.roles.index[self.roles != "local"]].rename_axis("quantity")
