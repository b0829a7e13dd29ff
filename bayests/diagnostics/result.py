"""What `identify` returns."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from bayests.diagnostics import findings, influence, layout
from bayests.diagnostics.structure import linear_formula
from bayests.diagnostics.study import Study
from bayests.models import files

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Identification:
    """What the data pin down. Numbers are in decimals, and intervals hold 90%.

    Attributes:
        findings: The conclusions in sentences, gravest first.
        free, rank: How many parameters are free, and how many combinations of them are identified.
        parameters: A row each: `verdict`, `evidence`, `advice`, four standard errors and the other numbers.
        derived: The same for quantities such as the long-run rate, a forecast and an option price.
        combinations: The same for what is identified among the unidentified parameters.
        flat_directions: Changes of the parameters, a row each, that leave the likelihood as it is.
        eigenvalues: Of the scaled information, largest first.
        profiles: By quantity, the log-likelihood less its maximum, indexed by the quantity's value.
        optima: With their starts, posterior mass and `relation` to another.
        ridges: Combinations that the posterior holds far tighter than their parts.
        innovations, predictive: Tests of the one-step errors by maturity, and posterior predictive checks.
        scores: The gradient of each date's log density at the MLE.
        derivatives: How they were computed.

    Evidence that does not apply or was not asked for is None, empty or NaN.
    """

    findings: tuple[str, ...]
    free: int
    rank: int
    parameters: pd.DataFrame
    derived: pd.DataFrame
    combinations: pd.DataFrame
    flat_directions: pd.DataFrame
    eigenvalues: np.ndarray
    profiles: dict[str, pd.Series]
    optima: pd.DataFrame | None
    ridges: pd.DataFrame
    innovations: pd.DataFrame | None
    predictive: pd.DataFrame | None
    scores: pd.DataFrame | None
    derivatives: str
    _title: str
    _thorough: bool
    _draws: dict[str, np.ndarray] = field(default_factory=dict)
    _ridges: list[influence.Ridge] = field(default_factory=list)

    @classmethod
    def _of(cls, study: Study, title: str) -> Self:
        labels, fit, draws = study.point.labels, study.fit, {}
        if study.draws is not None and study.parameter_draws is not None:
            others = study.draws.reshape(-1, study.draws.shape[-1]).T[len(labels) :]
            draws = dict(zip([*labels, *study.roles.index], [*study.parameter_draws.T, *others], strict=True))
        ridges = {
            linear_formula(r.weights, [labels[i] for i in r.members]): r.tightness for r in study.ridges
        }
        return cls(
            findings=findings.write(study),
            free=len(labels),
            rank=study.structure.rank,
            parameters=study.parameters,
            derived=study.derived,
            combinations=study.combinations,
            flat_directions=pd.DataFrame(study.structure.directions, columns=labels),
            eigenvalues=study.spectrum.singular**2,
            profiles={
                label: pd.Series(profile.loglik, pd.Index(profile.values, name=label), name="loglik")
                for label, profile in study.profiles.items()
            },
            optima=study.modes.table if study.modes else None,
            ridges=pd.Series(ridges, name="tightness", dtype=float).rename_axis("combination").to_frame(),
            innovations=study.innovations,
            predictive=study.predictive,
            scores=pd.DataFrame(study.scores[fit.panel.steps], fit.panel.dates, labels) if fit else None,
            derivatives=_method(study),
            _title=title,
            _thorough=study.thorough,
            _draws=draws,
            _ridges=study.ridges,
        )

    def to_dict(self) -> dict[str, Any]:
        """What `bayests identify --json` prints. A number that is unknown or infinite is None."""

        def rows(table: pd.DataFrame | None) -> Any:
            return None if table is None else table.to_dict("index")

        return files.plain(
            {
                "format": FORMAT,
                "free": self.free,
                "rank": self.rank,
                "findings": self.findings,
                **{name: rows(getattr(self, name)) for name in ("parameters", "derived", "combinations")},
                "flat_directions": [dict(row[row != 0]) for _, row in self.flat_directions.iterrows()],
                "eigenvalues": self.eigenvalues,
                "profiles": {
                    label: {"value": profile.index.to_numpy(), "loglik": profile.to_numpy()}
                    for label, profile in self.profiles.items()
                },
                "optima": None if self.optima is None else self.optima.to_dict("records"),
                **{name: rows(getattr(self, name)) for name in ("ridges", "innovations", "predictive")},
                "derivatives": self.derivatives,
            }
        )

    def __str__(self) -> str:
        return layout.text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return layout.html(self)


def _method(study: Study) -> str:
    if not study.exact:
        return "finite differences, with the information from simulated panels"
    return "exact recursions" + ", with the Hessian by finite differences" * (not study.exact_hessian)
