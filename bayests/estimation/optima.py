"""The search for the likelihood's optima: many starts, and on request an evolutionary search."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution

from bayests.data import InputError
from bayests.estimation.density import Density
from bayests.estimation.executor import Executor
from bayests.estimation.search import SAME_VALUE, Peak, climb, distinct_peaks
from bayests.models.starts import Starts

CONFIRMATIONS = 3  # the search goes on until this many starts have reached its best optimum
_ROUNDS = 4
_BATCH = 4  # climbs in one piece of work
_LEAP = 2.5


def _positions(density: Density, count: int, rng: np.random.Generator) -> np.ndarray:
    """Half are prior draws, and half are moved towards the data first."""
    starts = Starts(density.space, density.panel)
    vectors = [starts.from_prior(rng) if number % 2 else starts.from_data(rng) for number in range(count)]
    return density.to_position(np.array(vectors))


def _leaps(density: Density, peak: Peak, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The best optimum with a few coordinates thrown far off.

    Rivals mostly differ from it in one respect: which yield is fitted best, or what one factor does.
    """
    objective = density.objective(posterior=False)
    for _ in range(count):
        chosen = rng.permutation(density.size) < rng.integers(2, max(4, density.size // 2))
        # A coordinate on a bound is far out, where no leap would matter.
        move = chosen * _LEAP * rng.standard_normal(density.size)
        position = np.where(chosen, peak.position.clip(-10, 10), peak.position)
        yield next(
            (x for x in (position + move / 2**k for k in range(4)) if objective(x)[0] > -np.inf), position
        )


def _evolved(density: Density, rng: np.random.Generator) -> np.ndarray:
    """The best members of a population after differential evolution."""
    population, objective = _positions(density, 6 * density.size, rng), density.objective(posterior=False)
    population = population[np.isfinite(population).all(1)]
    low, high = np.quantile(population, [0.02, 0.98], axis=0)
    result = differential_evolution(
        lambda position: min(-objective(position)[0], 1e100),
        np.column_stack([low - 5, high + 5]),
        strategy="randtobest1bin",
        recombination=0.9,
        maxiter=400,
        tol=0,
        atol=0.5,
        init=population,
        polish=False,
        rng=rng,
    )
    return result.population[np.argsort(result.population_energies)[:_BATCH]]


def _is_sound(density: Density, peak: Peak) -> bool:
    """Far out on a ridge, a height can be rounding error, which a change in the last digits exposes."""
    vector = density.to_vector(peak.position)
    nudges = 1e-15 * np.random.default_rng(0).standard_normal((4, len(vector))) * density.space.is_free
    heights = [density.likelihood.value(packed) for packed in density.space.packed(vector * (1 + nudges))]
    return np.abs(np.subtract(heights, peak.value)).max() < SAME_VALUE


def _climb_batch(density: Density, positions: np.ndarray) -> dict[str, np.ndarray]:
    framed = partial(density.objective, posterior=False)
    ends, values = zip(
        *(climb(framed, position, np.eye(density.size)) for position in positions), strict=True
    )
    return {"positions": np.array(ends), "values": np.array(values)}


def find_optima(
    density: Density,
    count: int,
    rng: np.random.Generator,
    *,
    evolve: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> list[Peak]:
    """Rounds of `count` starts, a third of them leaps from the best so far, until that best is confirmed."""
    framed, peaks = partial(density.objective, posterior=False), list[Peak]()

    def explore(positions: np.ndarray) -> list[Peak]:
        batches = [positions[start : start + _BATCH] for start in range(0, len(positions), _BATCH)]
        pieces = (executor or Executor()).map(
            partial(_climb_batch, density), batches, progress="Searching" if progress else None
        )
        ends = [
            end for piece in pieces for end in zip(piece["positions"], piece["values"].tolist(), strict=True)
        ]
        found = distinct_peaks(framed, ends, peaks, density.canonical)
        # A panel too small for its model may have nothing but such heights, and still deserves an answer.
        return [peak for peak in found if _is_sound(density, peak)] or found

    if evolve:
        peaks = explore(_evolved(density, rng))
    for _ in range(_ROUNDS):
        peaks = explore(_positions(density, count - count // 3, rng))
        if peaks:
            before = peaks[0].value
            peaks = explore(np.array(list(_leaps(density, peaks[0], count // 3, rng))))
            if peaks[0].found >= min(CONFIRMATIONS, count) and peaks[0].value < before + 1:
                break
    if not peaks:
        raise InputError(
            f"{density.space.model.name} gives these yields zero likelihood at every starting point. "
            "Check its fixed values and bounds: speeds must be positive, and no more yields than factors "
            "can be noiseless."
        )
    return peaks
