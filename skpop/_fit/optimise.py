"""Newton's method with safeguards. It sees only arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._data.arrays import Array
from .._data.linalg import eigen, solve_definite

Status = Literal["converged", "unbounded", "stalled"]

_TOLERANCE = 1e-10  # twice the gain in log-likelihood that is still expected
_ROUNDING = 1e-4  # an expected gain that rounding error in the likelihood can hide
_LONGEST_STEP = 3.0
_MOST_STEPS = 500
# A population this many times the number seen, and still growing, has run away.
FAR = np.log(1e3)
# On the way out, each e-fold of the population gains 1/e of what the last one did.
_FADING = 0.25, 0.55


@dataclass(frozen=True)
class Evaluation:
    """A log-likelihood and its derivatives at one point.

    ``reach`` is the log of the largest ratio of a population to the number seen of
    it, by which a likelihood with no finite maximum is recognised. It is infinite
    where the population is as large as the model can follow. ``noise`` is the least
    expected gain that its derivatives can show.
    """

    value: float
    gradient: Array
    hessian: Array
    reach: float = 0.0
    noise: float = _TOLERANCE


@dataclass(frozen=True)
class Maximum:
    """Where the search ended, and its last step."""

    theta: Array
    evaluation: Evaluation
    status: Status
    step: Array


Objective = Callable[[Array], Evaluation]


def maximise(objective: Objective, start: Array) -> Maximum:
    """Climb from ``start`` to a maximum, a boundary, or a sign that there is none."""
    with np.errstate(all="ignore"):
        return _climb(objective, np.array(start, dtype=float))


def _climb(objective: Objective, theta: Array) -> Maximum:
    here, moved = objective(theta), np.zeros_like(theta)
    if not _usable(here):
        raise ValueError(
            "The likelihood cannot be computed at the starting values. Check for "
            "extreme covariates, and that any offset is on the link scale."
        )
    outward, rise = 0, np.inf
    for _ in range(_MOST_STEPS):
        step, gain, convex = _newton_step(here)
        found = None
        if gain > here.noise:
            found = _search(objective, theta, here, step, gain)
        if found is None:
            found = _escape(objective, theta, here, convex)
        if found is None:
            if outward:
                return Maximum(theta, here, "unbounded", moved)
            if gain <= here.noise:  # the last step is too small to need checking
                theta = theta + step * (np.abs(step).max(initial=0) < 1e-3)
            status: Status = "converged" if gain < _ROUNDING else "stalled"
            return Maximum(theta, here, status, moved)
        point, there = found
        running = there.reach > max(FAR, here.reach + 0.1)
        before, rise = rise, there.value - here.value
        # With large counts, rounding error stops the search before the gains are small.
        fading = here.reach > FAR and _FADING[0] * before < rise < _FADING[1] * before
        outward = outward + 1 if running and (rise < 0.05 or fading) else 0
        beyond = there.reach == np.inf and here.reach > FAR
        theta, here, moved = point, there, point - theta
        if outward == 3 or beyond:
            return Maximum(theta, here, "unbounded", moved)
    return Maximum(theta, here, "stalled", moved)


def secant_update(hessian: Array, step: Array, change: Array) -> Array:
    """Amend a Hessian by one symmetric rank, to give a step's ``change`` in slope."""
    gap = change - hessian @ step
    if abs(gap @ step) > 0.1 * np.linalg.norm(gap) * np.linalg.norm(step):
        return hessian + np.outer(gap, gap) / (gap @ step)
    return hessian


def _newton_step(here: Evaluation) -> tuple[Array, float, Array]:
    """Return an uphill step, its slope, and the directions that curve upwards."""
    information, slopes = -here.hessian, here.gradient
    # Where all curves downwards and the step is short, it needs no eigenvectors.
    if (step := solve_definite(information, slopes)) is not None:
        damped = information.copy()
        diagonal = damped.reshape(-1)[:: len(slopes) + 1]
        diagonal += _noise(diagonal) + _damping(slopes, step)
        step = solve_definite(damped, slopes)
        if step is not None and step.dot(step) <= _LONGEST_STEP**2:
            return step, float(slopes.dot(step)), np.empty((0, len(step)))
    curvatures, axes = eigen(information)
    slopes = slopes @ axes
    sizes = np.abs(curvatures)
    sizes += (noise := _noise(sizes))
    damping = _damping(slopes, slopes / sizes)
    lengths = slopes / np.maximum(sizes + damping, np.abs(slopes) / _LONGEST_STEP)
    if not len(axes) or curvatures[0] >= -10 * noise:
        return axes @ lengths, float(slopes @ lengths), axes[:0]
    convex = curvatures < -10 * noise
    uphill = axes[:, convex] * np.where(slopes[convex] < 0, -1, 1)
    return axes @ lengths, float(slopes @ lengths), uphill.T


def _noise(curvatures: Array) -> float:
    return 1e-14 * max([1.0, *curvatures.tolist()])


def _damping(slopes: Array, step: Array) -> float:
    """Return damping that vanishes with the gradient, to keep off a flat ridge."""
    return 0.03 * math.sqrt(min(slopes.dot(slopes), abs(slopes.dot(step))))


def _search(
    objective: Objective, theta: Array, here: Evaluation, step: Array, gain: float
) -> tuple[Array, Evaluation] | None:
    """Shorten the step until it gains, or give up."""
    for attempt in range(25):
        point = theta + step
        there = objective(point)
        if _usable(there):
            if there.value > here.value + 1e-4 * gain:
                return point, there
            if attempt < 3 and gain > _ROUNDING:
                # A straight step leaves a curved ridge; a second one returns to it.
                point = point + _newton_step(there)[0]
                del there  # one Hessian fewer to hold
                there = objective(point)
                if _usable(there) and there.value > here.value + 0.1 * gain:
                    return point, there
        del there
        step, gain = step * 0.3, gain * 0.3
        if gain < here.noise * 10:
            break
    return None


def _escape(
    objective: Objective, theta: Array, here: Evaluation, directions: Array
) -> tuple[Array, Evaluation] | None:
    """Leave a saddle, or a boundary that looks flat only on the link scale."""
    for direction in directions[:3]:
        best = None
        for length in (0.1, 1.0, 4.0, 8.0, 12.0, 16.0, 20.0):
            there = objective(theta + length * direction)
            if not _usable(there) or there.value < here.value - 1e-7:
                break
            if there.value > (best[1].value if best else here.value + 1e-6):
                best = theta + length * direction, there
        if best:
            return best
    return None


def _usable(point: Evaluation) -> bool:
    slopes = np.add.reduce(point.gradient)
    return math.isfinite(point.value + slopes + np.add.reduce(point.hessian, None))
