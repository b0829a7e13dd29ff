"""A model at given maturities and time step: its graphs, and their values on arrays.

Arrays of parameters are *vectors*: every element, free or fixed, on the last axis.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors

from bayests.data import InputError
from bayests.graph import Function, make_function
from bayests.kalman.system import System, shapes, unpack
from bayests.models import coordinates, gaussian, restrictions
from bayests.models.coordinates import Coordinates, Values
from bayests.models.curves import Curve
from bayests.models.stepping import Stepper

if TYPE_CHECKING:
    from bayests.models.base import Model


class StateSpace:
    def __init__(self, model: "Model", maturities: np.ndarray | None, dt: float) -> None:
        self.model, self.dt, self.factors = model, dt, len(model.factor_names)
        self.maturities = np.ones(1) if maturities is None else maturities
        self.blocks = model._blocks(maturities)
        self.elements = [element for block in self.blocks.values() for element in block.elements]
        self.is_free = np.array([element.fixed is None for element in self.elements])
        self.free = [element for element in self.elements if element.fixed is None]
        ends = np.cumsum([len(block.elements) for block in self.blocks.values()])
        self._curves: dict[bytes, Function] = {}
        self.slices = dict(zip(self.blocks, map(slice, [0, *ends[:-1]], ends), strict=True))

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(
            self.blocks, self.model._charts(partial(coordinates.is_open, self.blocks), self.maturities)
        )

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """Tick labels of the parameters' dimensions."""
        ticks = {"factor": np.arange(self.factors), "maturity": self.maturities}
        return ticks | {f"{dim}_column": values for dim, values in ticks.items()}

    def symbols(self) -> tuple[Any, Values]:
        """A symbolic vector, and the parameters by name in terms of it."""
        x = pt.vector("parameters", shape=(len(self.elements),), dtype="float64")
        return x, self.named(x)

    def named(self, x: Any) -> Values:
        return {
            name: restrictions.assemble(block, x[self.slices[name]]) for name, block in self.blocks.items()
        }

    def system_graph(self, p: Values) -> System:
        n, m = self.factors, len(self.maturities)
        dynamics = dict(self.model.dynamics(p, self.dt))
        required = System._fields[3:6]
        if not set(required) <= set(dynamics) <= set(System._fields[3:]):
            raise InputError(
                f"{self.model.name}.dynamics must return {', '.join(required)}, and may add initial_mean "
                f"and initial_cov. It returned {', '.join(dynamics)}."
            )
        intercept, design = self.model.loadings(p, self.maturities)
        parts = {"obs_intercept": intercept, "design": design, "noise_sd": p["noise"], **dynamics}
        sizes = shapes(m, n)._asdict()
        if self.model.exact:
            parts["noise_sd"] = p["noise"] * ~self.model._is_exact(self.maturities)
        parts = {name: self._shaped(name, part, sizes[name]) for name, part in parts.items()}
        if not {"initial_mean", "initial_cov"} <= set(parts):
            parts = gaussian.stationary_law(**{name: parts[name] for name in required}, n=n) | parts
        return System(**{"variance_slope": np.zeros(n), "floor": np.zeros(n)} | parts)

    def _shaped(self, name: str, part: Any, shape: tuple[int, ...]) -> Any:
        tensor = pt.as_tensor(part).astype("float64")
        if tensor.ndim == 0 and len(shape) == 1:
            return pt.alloc(tensor, *shape)
        sizes = zip(tensor.type.shape, shape, strict=False)
        if tensor.ndim != len(shape) or any(size not in (None, wanted) for size, wanted in sizes):
            raise InputError(f"{self.model.name} gives {name} the shape {tensor.type.shape}, not {shape}.")
        return pt.specify_shape(tensor, shape)

    def log_priors_graph(self, p: Values) -> dict[str, Any]:
        return {name: restrictions.log_prior(b, p[name]) for name, b in self.blocks.items() if b.free}

    def packed_graph(self, p: Values) -> list[Any]:
        """All that the model's filter reads."""
        return [*self.system_graph(p), *self.model._extras(p, self.maturities, self.dt)]

    @cached_property
    def packed(self) -> Function:
        """From a vector to the filter's input."""
        x, p = self.symbols()
        return make_function(x, self.packed_graph(p))

    def system(self, vector: np.ndarray) -> System:
        return unpack(self.packed(vector), len(self.maturities), self.factors)

    def curve(self, vector: np.ndarray, maturities: np.ndarray | None = None) -> Curve:
        """At any maturities, by default the panel's. For an affine model it is an `AffineCurve`."""
        years = self.maturities if maturities is None else np.asarray(maturities, float)
        if (key := years.tobytes()) not in self._curves:
            x, p = self.symbols()
            self._curves[key] = make_function(x, self.model._curve_graph(p, years))
        return self.model._curve(self._curves[key](vector), years)

    def short_rate(self, vector: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        curve = self.curve(vector, np.array([self.model._short_maturity]))
        return lambda states: curve(states)[..., 0]

    def priced_by(self) -> list[str]:
        """The parameters that yields depend on."""
        _, p = self.symbols()
        used = set(ancestors([pt.as_tensor(part) for part in self.model._curve_graph(p, np.ones(1))]))
        return [name for name in p if p[name] in used]

    def dynamics(self, vector: np.ndarray, dt: float, *, pricing: bool = False) -> System:
        """A step of any length under either measure, as a system with no series and a zero initial law."""
        x, p = self.symbols()
        parts = self.model._pricing_dynamics(p, dt) if pricing else self.model.dynamics(p, dt)
        if parts is None:
            raise InputError(
                f"{self.model.name} is not free of arbitrage, so it has no pricing measure. "
                "Use an arbitrage-free model, such as afns or vasicek3."
            )
        steps = {name: part for name, part in parts.items() if not name.startswith("initial")}
        sizes = shapes(0, self.factors)._asdict().items()
        graph = [self._shaped(name, steps.get(name, np.zeros(shape)), shape) for name, shape in sizes]
        return unpack(make_function(x, graph)(vector), 0, self.factors)

    def values(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters that results show, by name."""
        return {
            name: restrictions.arrange(block, vector[..., self.slices[name]])
            for name, block in self.blocks.items()
            if block.shown
        }

    def from_values(self, values: Mapping[str, Any], batch_axes: int) -> np.ndarray:
        """The inverse of `values`, trusting its argument.

        Parameters that are wholly fixed may be left out.
        """
        batch = np.shape(next(iter(values.values())))[:batch_axes]
        columns = [
            values[e.name][..., *e.index] if e.name in values else np.full(batch, e.fixed)
            for e in self.elements
        ]
        return np.stack(columns, -1)

    def vector(self, params: Mapping[str, ArrayLike], needed: Any = None) -> np.ndarray:
        """From a user's parameters, checked. They override fixed values; order and bounds are not imposed."""
        shown = ", ".join(name for name, block in self.blocks.items() if block.shown)
        if unknown := [name for name in params if name not in self.blocks]:
            raise InputError(f"{self.model.name} has no parameter {unknown[0]}. It has {shown}.")
        vector = np.array([element.fixed for element in self.elements], float)
        for name, block in self.blocks.items():
            part = vector[self.slices[name]]
            if needed is not None and name not in needed:
                part[:] = np.nan_to_num(part)
                continue
            if name in params:
                spread = np.ndim(params[name]) == 0 and 0 < len(block.free) < len(block.elements)
                np.copyto(part, block.elements_of(params[name]), where=np.isnan(part) | (not spread))
            if not np.isfinite(part).all():
                raise InputError(f"{self.model.name} needs a finite value for {name}. It has {shown}.")
            declared = block.declared
            for element, value in zip(block.elements, part, strict=True):
                lower, upper = element.domain
                if not lower <= value <= upper:
                    raise InputError(
                        f"{element.label} must lie from {lower:g} to {upper:g}, not at {value:g}."
                    )
            if (
                declared.restriction == "correlation"
                and np.linalg.eigvalsh(restrictions.arrange(block, part))[0] < -1e-12
            ):
                raise InputError(f"{name} is not a correlation matrix: it has a negative eigenvalue.")
        return vector

    def checked_states(self, state: ArrayLike) -> np.ndarray:
        states = np.atleast_1d(np.asarray(state, float))
        if states.shape[-1] != self.factors:
            raise InputError(
                f"The state of {self.model.name} has {self.factors} factors, not {states.shape[-1]}."
            )
        return states

    def canonical(self, vector: np.ndarray) -> np.ndarray:
        """With exchangeable factors in order, unless priors, bounds or fixed values tell them apart."""
        vector = vector.copy()
        for names, factors, key in self.model._exchangeable(self.values(vector)):
            groups = [self.blocks[name].elements[factors] for name in names]
            if all(len({(e.prior, e.lower, e.upper, e.fixed) for e in group}) == 1 for group in groups):
                order = np.argsort(key, axis=-1)
                for name in names:
                    part = vector[..., self.slices[name]][..., factors]
                    part[...] = np.take_along_axis(part, order, -1)
        return vector

    def draw_prior(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return np.concatenate([restrictions.draw(block, rng, count) for block in self.blocks.values()], -1)

    def stepper(self, vector: np.ndarray, dt: float | None = None, *, pricing: bool = False) -> Stepper:
        """By default over the panel's step, under the real-world measure.

        Only that one has a `first` state.
        """
        usual = dt is None and not pricing
        dt = self.dt if dt is None else dt
        system = self.system(vector) if usual else self.dynamics(vector, dt, pricing=pricing)
        return self.model._stepper(self.values(vector), system, dt, pricing)

    def simulate(self, vector: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Noisy yields at the given steps: batch axes, then dates, then maturities."""
        system = self.system(vector)
        finite = all(np.isfinite(part).all() for part in system)
        if (
            not finite
            or (np.linalg.eigvalsh(system.initial_cov)[..., 0] < -1e-9 * abs(system.initial_cov).max()).any()
        ):
            raise InputError(
                f"With these parameters {self.model.name} has no stationary law to start from. "
                "Every speed of mean reversion must be positive."
            )
        stepper = self.stepper(vector)
        states = [stepper.first(rng)]
        for _ in range(steps[-1]):
            states.append(stepper.next(states[-1], rng))
        clean = np.moveaxis(self.curve(vector)(np.stack(states)[steps]), 0, -2)
        errors = rng.standard_normal(clean.shape)
        if self.model.noise_ar:
            rho = vector[..., self.slices["noise_ar"]]
            for t, gap in enumerate(np.diff(steps), 1):
                errors[..., t, :] = (
                    rho**gap * errors[..., t - 1, :] + np.sqrt(1 - rho ** (2 * gap)) * errors[..., t, :]
                )
        return clean + system.noise_sd[..., None, :] * errors
