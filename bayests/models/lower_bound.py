"""What the models with a floor on rates share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayests.data import Panel
from bayests.models.base import Model, check_count
from bayests.models.parameters import Parameter

ALPHA = Parameter("Normal(-0.005, 0.01)", about="floor on the short rate", unit="percent")
_DISTANT = -0.03
# As alpha falls, a factor turns linear. Data often prefer that limit, so without a bound there is no MLE.
_LOWEST = -0.2


@dataclass(frozen=True, repr=False, kw_only=True)
class LowerBoundModel(Model):
    """Yields are a curved function of Gaussian factors and never fall below the parameter `alpha`."""

    iterations: int = 3

    _affine = False
    _short_maturity = 0.0

    def __post_init__(self) -> None:
        check_count("iterations", self.iterations, 1, 20)
        super().__post_init__()

    def _default_bounds(self) -> dict[str, tuple[float, float]]:
        return {"alpha": (_LOWEST, np.inf)}

    def _without(self, names: Collection[str], **options: Any) -> Self:
        """With other options, and none of the user's settings for these parameters."""
        settings: dict[str, Any] = {
            kind: {
                key: value
                for key, value in getattr(self, kind).items()
                if key.partition("[")[0].strip() not in names
            }
            for kind in ("priors", "bounds", "fixed")
        }
        return replace(self, **settings, **options)

    def _simpler(self) -> Self | None:
        return self._without(["noise"], noise="common") if self.noise == "each" else None

    def _check_panel(self, panel: Panel) -> list[str]:
        (alpha,) = self._blocks(None)["alpha"].elements
        floor = alpha.lower if alpha.fixed is None else alpha.fixed
        if not (below := int((panel.values < floor).sum())):
            return []
        return [
            f"{below} yields lie below the floor of {floor:.2%}, down to {np.nanmin(panel.values):.2%}, "
            f"and {self.name} cannot reach them. Let alpha be estimated, or fix it lower."
        ]

    def _remarks(self, draws: Mapping[str, np.ndarray], sampled: bool) -> list[str]:
        remarks = ["The extended filter linearises the curve, so the likelihood is approximate."]
        if len(self.factor_names) > 2:
            remarks.append(
                "With three factors it has many optima, and starts can agree on a lower one. Raise --starts "
                "(starts=) and compare seeds before ranking models."
            )
        if (alpha := float(draws["alpha"].mean())) < _DISTANT:
            remarks.append(
                f"At {alpha:.1%}, alpha is too low to be a lower bound in the economic sense: the fit uses "
                "it to shape the curve. To impose a bound, fix it, as in --fix alpha=-0.01."
            )
        return remarks
