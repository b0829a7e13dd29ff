"""What the models with a floor on rates share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayests.data import Panel
from bayests.models.base import Model, check_count
from bayests.models.parameters import Parameter

ALPHA = Parameter("Normal(-0.005, 0.01)", about="floor on the short rate", unit="percent")


@dataclass(frozen=True, repr=False, kw_only=True)
class LowerBoundModel(Model):
    """Yields are a curved function of Gaussian factors and never fall below the parameter `alpha`."""

    iterations: int = 3

    _affine = False
    _short_maturity = 0.0

    def __post_init__(self) -> None:
        check_count("iterations", self.iterations, 1, 20)
        super().__post_init__()

    def _check_panel(self, panel: Panel) -> list[str]:
        (alpha,) = self._blocks(None)["alpha"].elements
        floor = alpha.lower if alpha.fixed is None else alpha.fixed
        if not (below := int((panel.values < floor).sum())):
            return []
        return [
            f"{below} yields lie below the floor alpha of {floor:.2%}, down to {np.nanmin(panel.values):.2%}, "
            f"and {self.name} cannot reach them. Let alpha be estimated, or fix it lower."
        ]

    def _shadow_rate(self, values: Mapping[str, np.ndarray], states: np.ndarray) -> Any:
        """The short rate without its floor, and whether the floor binds; None if the model has no such rate."""
        return None
