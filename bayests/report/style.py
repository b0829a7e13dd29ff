"""What all plots share."""

import io
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

INK, BLUE = "#222222", "#1f6fb2"
PALETTE = [BLUE, "#d1701c", "#2e8b57", "#8a4fa8", "#b23a48"]


class Plot(Figure):
    """A figure that a notebook shows without pyplot having been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def grid(rows: int, cols: int, size: tuple[float, float], **sharing: Any) -> tuple[Figure, list[Any]]:
    figure = Plot(figsize=size, dpi=110, layout="constrained")
    axes = list(figure.subplots(rows, cols, squeeze=False, **sharing).ravel())
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25, linewidth=0.6)
    return figure, axes


def date_axis(ax: Any) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def spread(size: int, count: int) -> np.ndarray:
    """Up to `count` positions from the first to the last."""
    return np.unique(np.linspace(0, size - 1, count).round().astype(int))
