"""The scaled information, split into the directions that it sees and those that it does not."""

from typing import NamedTuple

import numpy as np

from bayests.diagnostics.derivatives import Information


class Spectrum(NamedTuple):
    """Rows are directions in the free parameters."""

    singular: np.ndarray  # of the scaled root, largest first
    seen: np.ndarray  # each one standard deviation long, and uncorrelated with the others
    flat: np.ndarray  # orthonormal once multiplied by the scale
    information: Information

    @property
    def rank(self) -> int:
        return len(self.seen)

    @property
    def on_flat(self) -> np.ndarray:
        """Which parameters some flat direction moves."""
        return (self.flat != 0).any(0)


def decompose(information: Information, held: np.ndarray | None = None) -> Spectrum:
    """No direction moves a parameter that is `held`."""
    root, scale, tolerance = information
    moving = np.ones(len(scale), bool) if held is None else ~held
    _, singular, axes = np.linalg.svd(np.nan_to_num(root / scale, posinf=0, neginf=0)[:, moving])
    directions = np.zeros((len(axes), len(scale)))
    directions[:, moving] = axes
    is_seen = singular > tolerance
    seen, flat = directions[is_seen] / singular[is_seen, None], directions[~is_seen]
    # Rounding error leaks into a flat direction in proportion to each parameter's standard error.
    leak = np.clip(tolerance * np.linalg.norm(seen, axis=0), 100 * tolerance, 0.01)
    return Spectrum(singular, seen / scale, flat * (np.linalg.norm(flat, axis=0) > leak) / scale, information)
