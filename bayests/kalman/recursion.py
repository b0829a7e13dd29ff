"""The Kalman recursion on collapsed observations, and its reverse pass.

A *stretch* is a series of dates that share one gain: a single date while the covariance moves, and the
rest of the run once it has settled. Names follow the filter's algebra: x, W are the predicted mean and
covariance, P the updated covariance, K the gain, L = I - K R, and `_bar` marks an adjoint.

In a long stretch only one small recurrence has to go date by date. The rest is done LANES dates at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests.kalman.collapse import Collapsed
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
    read_lanes,
    row_count,
    total,
    where_negative,
    wide_zeros,
    write,
    write_lanes,
    zeros,
)
from bayests.kalman.system import Floor, System, inner

# The gain is frozen when no covariance moves by more than this, relative to its standard deviations,
_SETTLED = 1e-12
# and the filter has forgotten where the run began. A covariance that happens to start at its limit does
# not move, but its derivatives do.
_FORGOTTEN = 1e-6


class Trace(NamedTuple):
    stretches: int
    stretch_starts: np.ndarray  # ends with the number of dates
    gains: np.ndarray  # L, P and R' inv(S) R of each stretch
    means: np.ndarray  # updated, before any floor
    kept: np.ndarray  # updated, after the floor
    scores: np.ndarray  # R' inv(S) v, the derivative of a date's log density in x
    logliks: np.ndarray


@inner
def _floor_masks(eye: Small, system: np.ndarray, at: System) -> tuple[Small, Small]:
    """Ones for the factors that have a floor, and for those that fall back to their previous value."""
    rule = read(system, at.floor, diagonal(eye))
    floored = where_negative(rule - float(Floor.ZERO.value), 0.0, 1.0)
    return floored, where_negative(rule - float(Floor.PREVIOUS.value), 0.0, 1.0)


@inner
def _in_lanes_from(start: int, stop: int) -> int:
    return start + (stop - start) % LANES


@inner
def forward(eye: Small, system: np.ndarray, at: System, collapsed: Collapsed) -> Trace:
    column, n = diagonal(eye), row_count(eye)
    runs, run_starts, triangles, projections, outside = collapsed
    dates = len(outside)
    u, F = read(system, at.state_intercept, column), read(system, at.transition, eye)
    Q, W = read(system, at.state_cov, eye), read(system, at.initial_cov, eye)
    Q, W = 0.5 * (Q + Q.T), 0.5 * (W + W.T)
    x, slope = read(system, at.initial_mean, column), read(system, at.variance_slope, column)
    floored, falls_back = _floor_masks(eye, system, at)
    gaussian = total(slope * slope + floored) == 0.0

    stretch_starts, gains = np.empty(dates + 1, np.intp), np.empty((3 * dates, n * n))
    means, scores, logliks = np.empty((dates, n)), np.empty((dates, n)), np.empty(dates)
    kept = means if gaussian else np.empty((dates, n))
    stretches, previous = 0, x
    for run in range(runs):
        R, start, end = read(triangles, run, eye), run_starts[run], run_starts[run + 1]
        memory, settled = eye, False
        while start < end:
            RW = R @ W
            U, d = inverse_root(RW @ R.T + eye)
            J = (U @ R).T @ as_diagonal(d)
            KU = (U @ RW).T @ as_diagonal(d)  # K = KU @ U
            K = KU @ U
            L = eye - K @ R
            P = mirrored(L @ W @ L.T + K @ K.T)
            half_logdet = 0.5 * math.log(product(d))
            stretch_starts[stretches] = start
            write(gains, 3 * stretches, L)
            write(gains, 3 * stretches + 1, P)
            write(gains, 3 * stretches + 2, mirrored(J @ (U @ R)))
            stretches += 1

            stop = end if settled else start + 1
            bulk = _in_lanes_from(start, stop)
            for t in range(start, bulk):
                projection = read(projections, t, column)
                whitened = U @ (projection - R @ x)
                # Not x + K v: each date waits for the last, and this form has one product fewer to wait for.
                updated = K @ projection + L @ x
                write(means, t, updated)
                write(scores, t, J @ whitened)
                logliks[t] = outside[t] + half_logdet - 0.5 * total(d * whitened * whitened)
                if not gaussian:
                    updated = where_negative(floored * updated, falls_back * previous, updated)
                    write(kept, t, updated)
                    previous = updated
                x = u + F @ updated
            if bulk < stop:
                FK, FL = F @ K, F @ L
                for t in range(bulk, stop):
                    write(means, t, x)  # until the next loop updates it
                    x = u + FK @ read(projections, t, column) + FL @ x
                for t in range(bulk, stop, LANES):
                    predicted, seen = read_lanes(means, t, column), read_lanes(projections, t, column)
                    errors = U @ (seen - R @ predicted)
                    write_lanes(means, t, K @ seen + L @ predicted)
                    write_lanes(scores, t, J @ errors)
                    inside = half_logdet - 0.5 * ((d * errors).T @ errors)
                    write(logliks, t, read(outside, t, inside) + inside)
            start = stop

            before, W = W, mirrored(F @ P @ F.T + Q + as_diagonal(slope * previous))
            if gaussian and start < end:
                memory = F @ L @ memory
                if total(memory * memory) < _FORGOTTEN**2:
                    move, variances = W - before, diagonal(W)
                    slack = _SETTLED**2 * (variances @ variances.T) - move * move
                    settled = total(where_negative(slack, 1.0, 0.0)) == 0.0
    stretch_starts[stretches] = dates
    return Trace(stretches, stretch_starts, gains, means, kept, scores, logliks)


@inner
def _reverse_in_lanes(
    F: Small, L: Small, P: Small, x_bar: Small, start: int, stop: int, filtered: Trace, smoothed: np.ndarray
) -> tuple[Small, Small, Small, Small, Small]:
    """The loop over dates in `reverse`, for the bulk of a settled stretch."""
    FL = F @ L
    for t in range(stop - 1, start - 1, -1):
        write(smoothed, t, x_bar)  # until the next loop replaces it
        x_bar = read(filtered.scores, t, x_bar) + FL.T @ x_bar
    u_bar = wide_zeros(x_bar)
    F_bar = x_squares = updated_squares = wide_zeros(F)
    for t in range(start, stop, LANES):
        next_bar, score = read_lanes(smoothed, t, x_bar), read_lanes(filtered.scores, t, x_bar)
        updated, updated_bar = read_lanes(filtered.means, t, x_bar), F.T @ next_bar
        u_bar += next_bar
        F_bar += next_bar @ updated.T
        passed = L.T @ updated_bar
        write_lanes(smoothed, t, updated + P @ updated_bar)
        x_squares = mirrored(x_squares + score @ (score + passed).T + passed @ score.T)
        updated_squares = mirrored(updated_squares + updated_bar @ updated_bar.T)
    return x_bar, lane_sum(u_bar), lane_sum(F_bar), lane_sum(x_squares), lane_sum(updated_squares)


@inner
def reverse(
    eye: Small, system: np.ndarray, at: System, collapsed: Collapsed, filtered: Trace, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Write the gradient in the dynamics, and return what `collapse.measurement_gradient` needs."""
    column, n = diagonal(eye), row_count(eye)
    stretches, stretch_starts, gains, means, kept, scores, _ = filtered
    F, slope = read(system, at.transition, eye), read(system, at.variance_slope, column)
    floored, falls_back = _floor_masks(eye, system, at)
    gaussian = total(slope * slope + floored) == 0.0

    smoothed, spreads = np.empty((len(means), n)), np.empty((collapsed.runs, n * n))
    x_bar = u_bar = slope_bar = previous_bar = zeros(column)
    W_bar = F_bar = Q_bar = spread = zeros(eye)
    run = collapsed.runs - 1
    for stretch in range(stretches - 1, -1, -1):
        start, stop = stretch_starts[stretch], stretch_starts[stretch + 1]
        L, P = read(gains, 3 * stretch, eye), read(gains, 3 * stretch + 1, eye)
        Q_bar += W_bar
        carried = W_bar @ F
        F_bar += 2.0 * (carried @ P)
        P_bar = mirrored(F.T @ carried)

        x_squares = updated_squares = zeros(eye)
        bulk = _in_lanes_from(start, stop)
        if bulk < stop:
            x_bar, u_more, F_more, x_squares, updated_squares = _reverse_in_lanes(
                F, L, P, x_bar, bulk, stop, filtered, smoothed
            )
            u_bar, F_bar = u_bar + u_more, F_bar + F_more
        for t in range(bulk - 1, start - 1, -1):
            updated, after_floor = read(means, t, column), read(kept, t, column)
            u_bar += x_bar
            F_bar += x_bar @ after_floor.T
            updated_bar = F.T @ x_bar
            if not gaussian:
                slope_bar += diagonal(W_bar) * after_floor
                updated_bar += diagonal(W_bar) * slope + previous_bar
                previous_bar = where_negative(floored * updated, falls_back * updated_bar, 0.0)
                updated_bar = where_negative(floored * updated, 0.0, updated_bar)
            score, passed = read(scores, t, column), L.T @ updated_bar
            x_bar = score + passed
            write(smoothed, t, updated + P @ updated_bar)
            x_squares = mirrored(x_squares + score @ x_bar.T + passed @ score.T)
            updated_squares = mirrored(updated_squares + updated_bar @ updated_bar.T)

        count = float(stop - start)
        W_bar = mirrored(0.5 * (x_squares - count * read(gains, 3 * stretch + 2, eye)) + L.T @ P_bar @ L)
        spread = mirrored(spread + count * P + P @ (2.0 * P_bar - updated_squares) @ P)
        if start == collapsed.run_starts[run]:
            write(spreads, run, spread)
            spread = zeros(eye)
            run -= 1

    write(gradient, at.state_intercept, u_bar)
    write(gradient, at.transition, F_bar)
    write(gradient, at.state_cov, Q_bar)
    write(gradient, at.initial_mean, x_bar + previous_bar)
    write(gradient, at.initial_cov, W_bar)
    write(gradient, at.variance_slope, slope_bar)
    return smoothed, spreads


@inner
def write_record(eye: Small, filtered: Trace, record: np.ndarray) -> None:
    """Fill a row per date: log density, filtered mean, filtered covariance."""
    n = row_count(eye)
    for stretch in range(filtered.stretches):
        P = read(filtered.gains, 3 * stretch + 1, eye)
        for t in range(filtered.stretch_starts[stretch], filtered.stretch_starts[stretch + 1]):
            row = t * (1 + n + n * n)
            record[row] = filtered.logliks[t]
            write(record, row + 1, read(filtered.kept, t, diagonal(eye)))
            write(record, row + 1 + n, P)
