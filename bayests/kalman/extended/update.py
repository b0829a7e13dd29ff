"""One update of the extended filter on a linearised curve, and its reverse.

The state is a `shift` from the point of linearisation. `lines` holds that linearisation: for each block
of LANES series, a row of yields z and then a row of slopes Z for each factor. Other names are those of
the linear recursion. `counted` is 1 if the update's log density counts, and 0 if it only moves the point.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests.kalman.extended.compiling import hot
from bayests.kalman.small import (
    LANES,
    Small,
    as_diagonal,
    diagonal,
    inverse_root,
    lane_sum,
    mirrored,
    product,
    read,
    row_count,
    total,
    where_negative,
    where_present,
    wide_zeros,
    write,
)
from bayests.kalman.system import LOG_2PI, inner

# Series with less noise are *sharp*. Dividing by it would cost digits, so they update the state one by one.
SHARP = 1e-6
# Keeps the pivot of a factor with no shocks from being zero.
TINY = 1e-60


class Noise(NamedTuple):
    weights: np.ndarray  # 1 / variance, by block; zero for a sharp series
    constants: np.ndarray  # log(2 pi variance), likewise
    sharp: np.ndarray  # the numbers of the sharp series


class Gain(NamedTuple):
    """What an update did: the new shift and covariance, I - K Z, Z' inv(S) Z and Z' inv(S) v."""

    shift: Small
    P: Small
    L: Small
    information: Small
    score: Small


@inner
def split_noise(sd: np.ndarray, blocks: int) -> Noise:
    weights, constants = np.zeros((blocks, LANES)), np.zeros((blocks, LANES))
    sharp, count = np.empty(len(sd), np.intp), 0
    for j in range(len(sd)):
        if sd[j] < SHARP:
            sharp[count] = j
            count += 1
        else:
            weights[j // LANES, j % LANES] = 1.0 / (sd[j] * sd[j])
            constants[j // LANES, j % LANES] = LOG_2PI + 2.0 * math.log(sd[j])
    return Noise(weights, constants, sharp[:count])


@hot
def absorb(
    eye: Small, y: np.ndarray, t: int, noise: Noise, lines: np.ndarray, shift: Small, W: Small
) -> tuple[Gain, float, float]:
    """All the noisy series at once. Also gives move' inv(W) move, and det(P) / det(W) or else NaN."""
    n, blocks, cell = row_count(eye), len(noise.weights), wide_zeros(0.0)
    wide_G, wide_g = wide_zeros(eye), wide_zeros(shift)
    for block in range(blocks):
        observed, Z = read(y, t * blocks + block, cell), read(lines, block * (n + 1) + 1, wide_g)
        weight = where_present(observed, read(noise.weights, block, cell))
        v = where_present(observed, observed - read(lines, block * (n + 1), cell) - Z.T @ shift)
        wide_G = mirrored(wide_G + (weight * Z) @ Z.T)
        wide_g += (weight * Z) * v
    G, g = mirrored(lane_sum(wide_G)), lane_sum(wide_g)

    # With U W U' diagonal, P = inv(inv(W) + G) needs the inverse of neither W nor G.
    regular = W + TINY * eye
    U, _ = inverse_root(regular)
    root = regular @ U.T
    pivots = diagonal(U @ root)
    V, d = inverse_root(as_diagonal(pivots) + root.T @ (G @ root))
    half = root @ V.T
    scaled = half @ as_diagonal(d)
    P, L = mirrored(scaled @ half.T), scaled @ (V @ U)
    whitened = V.T @ (d * (half.T @ g))
    gain = Gain(shift + root @ whitened, P, L, mirrored(L.T @ G), L.T @ g)
    # An optimiser would seek out any rounding error that raised the density, so none may.
    sound = total(where_negative(pivots, 1.0, 0.0) + where_negative(1.001 - pivots * d, 1.0, 0.0)) == 0.0
    return (
        gain,
        total(pivots * whitened * whitened),
        product(where_negative(d, 0.0, pivots * d)) if sound else np.nan,
    )


@hot
def misfit(y: np.ndarray, t: int, noise: Noise, lines: np.ndarray, shift: Small) -> float:
    """Minus twice the log density of the noisy series, if the state were known to be `shift`."""
    n, blocks, cell = row_count(shift), len(noise.weights), wide_zeros(0.0)
    squares = cell
    for block in range(blocks):
        observed, Z = read(y, t * blocks + block, cell), read(lines, block * (n + 1) + 1, wide_zeros(shift))
        v = observed - read(lines, block * (n + 1), cell) - Z.T @ shift
        squares += where_present(
            observed, read(noise.weights, block, cell) * v * v + read(noise.constants, block, cell)
        )
    return total(squares)


@hot
def _prior_adjoints(gain: Gain, shift_bar: Small, P_bar: Small, counted: float) -> tuple[Small, Small]:
    passed, score = gain.L.T @ shift_bar, gain.score
    before = passed + counted * score
    squares = score @ before.T + passed @ score.T - counted * gain.information
    return before, mirrored(0.5 * squares + gain.L.T @ P_bar @ gain.L)


@hot
def absorb_reverse(
    y: np.ndarray,
    t: int,
    noise: Noise,
    lines: np.ndarray,
    gain: Gain,
    shift_bar: Small,
    P_bar: Small,
    counted: float,
    lines_bar: np.ndarray,
    variance_bar: np.ndarray,
) -> tuple[Small, Small]:
    """Add to the last two arguments, and return the adjoints of the shift and of W."""
    n, blocks, cell, slopes = row_count(P_bar), len(noise.weights), wide_zeros(0.0), wide_zeros(shift_bar)
    pushed, spread = gain.P @ shift_bar, mirrored(counted * gain.P + 2.0 * (gain.P @ P_bar @ gain.P))
    for block in range(blocks):
        row, observed = block * (n + 1), read(y, t * blocks + block, cell)
        Z, weight = read(lines, row + 1, slopes), where_present(observed, read(noise.weights, block, cell))
        w = weight * where_present(observed, observed - read(lines, row, cell) - Z.T @ gain.shift)
        e, spread_Z = weight * (Z.T @ pushed), weight * (spread @ Z)
        z_bar = counted * w - e
        write(lines_bar, row, read(lines_bar, row, cell) + z_bar)
        write(
            lines_bar, row + 1, read(lines_bar, row + 1, slopes) + z_bar * gain.shift + w * pushed - spread_Z
        )
        H_bar = 0.5 * (counted * (w * w - weight) + weight * (Z.T @ spread_Z)) - e * w
        write(variance_bar, block, read(variance_bar, block, cell) + H_bar)
    return _prior_adjoints(gain, shift_bar, P_bar, counted)


@hot
def absorb_sharp(
    eye: Small, Z: Small, gap: float, sd: float, shift: Small, W: Small
) -> tuple[Gain, float, float]:
    """One series with any noise, `gap` above the curve at the point. Also gives its error v and 1 / S."""
    WZ, v = W @ Z, gap - total(Z * shift)
    precision = 1.0 / (total(Z * WZ) + sd * sd)
    K = precision * WZ
    L = eye - K @ Z.T
    P = mirrored(L @ W @ L.T + (sd * sd) * (K @ K.T))
    return Gain(shift + v * K, P, L, precision * (Z @ Z.T), (precision * v) * Z), v, precision


@hot
def absorb_sharp_reverse(
    K: Small, w: float, precision: float, gain: Gain, shift_bar: Small, P_bar: Small, counted: float
) -> tuple[Small, Small, float, Small, float]:
    """The adjoints of the shift, W, the yield z, its slopes Z and its noise variance. Here w = v / S."""
    e, carried = total(K * shift_bar), P_bar @ K
    z_bar = counted * w - e
    Z_bar = z_bar * gain.shift + gain.P @ (w * shift_bar - 2.0 * carried) - counted * K
    H_bar = 0.5 * counted * (w * w - precision) - e * w + total(K * carried)
    before, W_bar = _prior_adjoints(gain, shift_bar, P_bar, counted)
    return before, W_bar, z_bar, Z_bar, H_bar
