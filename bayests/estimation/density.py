"""The likelihood and posterior of one model on one panel, in unconstrained coordinates."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayests.data import Panel
from bayests.estimation.warp import UNWARPED, Warp
from bayests.graph import Function, Objective, make_function
from bayests.kalman.likelihood import Likelihood
from bayests.kalman.system import Filtered
from bayests.models.base import Model
from bayests.models.coordinates import Coordinates, assembled
from bayests.models.statespace import StateSpace
from bayests.models.stepping import apply_matrix, covariance_root


class Density:
    def __init__(self, model: Model, panel: Panel, *, charted: bool = True) -> None:
        """Without `charted`, each parameter's coordinate is itself, its log or its logit."""
        self.panel = panel
        self.space = StateSpace(model, panel.maturities, panel.dt)
        self.size = len(self.space.free)
        self.coordinates = self.space.coordinates if charted else Coordinates(self.space.blocks, [])

    def __reduce__(self) -> Any:
        """Kernels are reached by address, which another process cannot use."""
        return partial(Density, charted=bool(self.coordinates.charts)), (self.space.model, self.panel)

    def on(self, panel: Panel) -> "Density":
        """For another panel, sharing the tapes if maturities and time step are the same."""
        if panel.dt != self.panel.dt or not np.array_equal(panel.maturities, self.panel.maturities):
            return Density(self.space.model, panel)
        other = object.__new__(Density)
        other.__dict__.update(self.__dict__)
        other.panel, other._terms = panel, self._terms
        other.to_vector, other.to_position = self.to_vector, self.to_position
        other.__dict__.pop("likelihood", None)
        return other

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.space.model._method(self.panel.on_grid(), self.space.factors)

    def _constrained(self, warp: Warp) -> tuple[Any, dict[str, Any], Any]:
        v = pt.vector("position", shape=(self.size,), dtype="float64")
        z, stretch = warp.graph(v)
        elements, log_jacobian = self.coordinates.constrain(z)
        return v, elements, log_jacobian + stretch

    def terms(self, warp: Warp) -> Function:
        """From warped coordinates to their log prior density, followed by the filter's input."""
        v, elements, log_jacobian = self._constrained(warp)
        p = assembled(self.space.blocks, elements)
        log_prior = sum(self.space.log_priors_graph(p).values(), log_jacobian)
        return make_function(v, [log_prior, *self.space.packed_graph(p)])

    @cached_property
    def _terms(self) -> Function:
        return self.terms(UNWARPED)

    @cached_property
    def to_vector(self) -> Function:
        """From coordinates to the model's parameters."""
        z, elements, _ = self._constrained(UNWARPED)
        return make_function(z, [pt.stack([elements[element.label] for element in self.space.elements])])

    @cached_property
    def to_position(self) -> Function:
        """The inverse of `to_vector`."""
        x, _ = self.space.symbols()
        elements = {element.label: x[i] for i, element in enumerate(self.space.elements)}
        return make_function(x, [pt.stack(self.coordinates.unconstrain(elements))])

    def canonical(self, position: np.ndarray) -> np.ndarray:
        """The same point with exchangeable factors in order."""
        vector = self.to_vector(position)
        ordered = self.space.canonical(vector)
        moved = position if np.array_equal(ordered, vector) else self.to_position(ordered)
        return moved if np.isfinite(moved).all() else position

    def objective(self, frame: np.ndarray | None = None, *, posterior: bool) -> Objective:
        """The log-likelihood, or the log posterior density of the coordinates.

        With `frame`, the argument w stands for the coordinates `w @ frame[:-1] + frame[-1]`.
        """
        frame = np.eye(self.size + 1, self.size) if frame is None else frame
        return self._terms.objective([float(posterior)], self.likelihood, frame)

    def logliks(self, vectors: np.ndarray) -> np.ndarray:
        """For each row of parameters."""
        return np.array([self.likelihood.value(packed) for packed in self.space.packed(vectors)])

    def filters(self, vectors: np.ndarray) -> Iterator[Filtered]:
        """For each row of parameters, the filter at every step of the grid. `panel.steps` picks the dates."""
        return map(self.likelihood.filter, self.space.packed(vectors))

    def states(self, vector: np.ndarray) -> np.ndarray:
        """The filtered factors by date."""
        return self.likelihood.filter(self.space.packed(vector)).mean[self.panel.steps]

    def draw_last_states(self, vectors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each row of parameters, a draw of the last date's factors."""
        # Repeated rows lie side by side, and are filtered once.
        new = np.r_[True, (vectors[1:] != vectors[:-1]).any(1)]
        laws = [
            (filtered.mean[-1].copy(), filtered.cov[-1].copy()) for filtered in self.filters(vectors[new])
        ]
        mean, cov = map(np.array, zip(*laws, strict=True))
        rows = np.cumsum(new) - 1
        return mean[rows] + apply_matrix(covariance_root(cov)[rows], rng.standard_normal(mean[rows].shape))

    def fitted(self, vector: np.ndarray) -> np.ndarray:
        return self.space.curve(vector)(self.states(vector))

    def residuals(self, vector: np.ndarray) -> np.ndarray:
        return self.panel.values - self.fitted(vector)
