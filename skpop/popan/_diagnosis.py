"""What is wrong with a fit, put in the user's terms."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._base.checks import Check
from .._base.diagnosis import validity
from .._data.arrays import Array
from .._fit.parameters import Block
from .._fit.solution import Solution
from .._formula import Linear
from .._results.quantity import Request
from ..exceptions import DataWarning, IdentifiabilityWarning
from ._data import RATES, empty_surveys, name_cells, name_groups, pass_over
from ._likelihood import BLIND, PopanLikelihood
from ._quantities import QUANTITIES
from ._schedule import Schedule, own_columns, throughout

# Stricter than 0.05, as every fit with a tie is tested without being asked.
_TIE_LEVEL = 0.01
# A score statistic this small is far from the 6.6 that rejects a tie at that level.
_WORTH_REFITTING = 0.5


def validity_of(
    model: PopanLikelihood, solution: Solution, if_unbounded: str
) -> list[Check]:
    """Add to the checks of any model, and name confounded rates."""
    shared = Check("group_recaptures", "Every group has recaptures of its own.")
    if (unmatched := model.by_group.recaptured.sum(axis=0) == 0).any():
        basis = "fixed, or shared" if model.fixed else "shared"
        shared = shared.fail(
            f"There are no recaptures in {name_groups(model.data, unmatched)}, so the "
            f"estimates there rest on rates {basis} with the other groups.",
            "Check that this is reasonable.",
            DataWarning,
        )
    blocks = {r: _mendable(model.blocks[r], model.layout.raw[r]) for r in RATES}
    blocks = model.blocks | blocks if model.settings.get("never_seen") else blocks
    apart = solution
    if solution.confounded.size:
        apart = replace(solution, confounded=solution.confounded[:, :0])
    collinear, confounded, *rest = validity(blocks, apart, None, if_unbounded)
    if solution.confounded.size:
        finding, advice = _confounded(model, solution)
        confounded = confounded.fail(finding, advice, IdentifiabilityWarning)
    ties = Check("ties", "The data reject no tie of detection.")
    if rejection := _rejected_tie(model, solution):
        ties = ties.fail(*rejection, IdentifiabilityWarning)
    return [shared, collinear, confounded, *rest, ties]


def _mendable(block: Block, raw: Linear) -> Block:
    """Pass over terms that are collinear only because some cells were not surveyed."""
    assert block.design is not None
    if block.size == len(block.terms) or not block.collinear.any():
        return block
    if Block.conditioned(block.design, raw, ~raw.missing).collinear.any():
        return block
    return replace(block, idle=(*block.idle, *np.array(block.terms)[block.collinear]))


def _confounded(model: PopanLikelihood, solution: Solution) -> tuple[str, str]:
    """Name the rates themselves: one that is the baseline moves every coefficient."""
    parts = []
    for name in RATES:
        rates = QUANTITIES[name](model, Request()).estimate(solution)
        if rates.confounded.all():
            parts.append(f"{name} throughout")
        elif rates.confounded.any():
            noun = "cell" if model.data.groups.names else "occasion"
            parts.append(f"{name} at {rates.labels.describe(rates.confounded, noun)}")
    fewer = len(solution.theta) - solution.rank
    text = (
        "These parameters are confounded, so the data cannot tell them apart: "
        f"{'; '.join(parts) or 'some coefficients'}. They, and the quantities that "
        f"depend on them, are NaN{f', and AIC counts {fewer} fewer' if fewer else ''}."
    )
    hidden = solution.confounded.shape[1] > fewer
    if hidden and (empty := _blind_surveys(model, solution)).any():
        if not fewer:
            return _about_empty(model, empty, text)
        text = f"{pass_over(model.data, empty)} {text}"
    if fewer and (tie := _settling_tie(model, solution)):
        return text, (
            f'tie_detection="{tie}" settles them, by supposing that detection '
            "at an end of the study is that of the next survey inwards."
        )
    return text, (
        "Give those rates fewer terms, such as a covariate of occasions in "
        "place of time."
    )


def _about_empty(model: PopanLikelihood, empty: Array, text: str) -> tuple[str, str]:
    """Blame surveys that caught nothing, for the finding ``text``."""
    finding, advice = empty_surveys(model.data, empty)
    return finding, f"{advice} {text}"


def _blind_surveys(model: PopanLikelihood, solution: Solution) -> Array:
    """Mark the surveys that caught nothing, and whose detection is estimated as 0."""
    detection = model.grid.predictors["detection"]
    sighted = (solution.rates[detection] > BLIND) | detection.known
    blind = ~throughout(sighted.T, model.layout.kinds["detection"].group)
    return blind & model.data.histories.surveyed & (model.by_group.caught.T == 0)


def _with_tie(model: PopanLikelihood, tie: str) -> PopanLikelihood | None:
    """Return this model with another ``tie_detection``, if it can have that one."""
    try:
        return type(model)(model.data, {**model.settings, "tie_detection": tie})
    except ValueError:  # as when a tied occasion lacks a covariate
        return None


def _settling_tie(model: PopanLikelihood, solution: Solution) -> str | None:
    """Find a ``tie_detection`` that leaves nothing confounded, and is not rejected."""
    for tie in ("auto", "first", "both"):
        if tie != model.settings["tie_detection"] and (other := _with_tie(model, tie)):
            tied = other.solve()
            settled = tied.status == "converged" and tied.rank == other.size
            if settled and not _rejects(solution, tied):
                return tie
    return None


def _rejects(free: Solution, tied: Solution) -> bool:
    """Run the likelihood-ratio test of the ties."""
    # A tie that saves no parameter can still cost likelihood, by forcing a rate to 0.
    df = max(free.rank - tied.rank, 1)
    statistic = 2 * max(free.log_likelihood - tied.log_likelihood, 0)
    return bool(chdtrc(df, statistic) < _TIE_LEVEL)


def _rejected_tie(model: PopanLikelihood, solution: Solution) -> tuple[str, str] | None:
    """Explain a tie that the data reject, and say what to do."""
    schedule = model.layout.schedules["detection"]
    tied = schedule.active & (schedule.source != own_columns(schedule.active))
    if not tied.any() or solution.status != "converged":
        return None
    free = _fit_without_ties(model, solution)
    if free is None or not _rejects(free, solution):
        return None
    cost = 2 * (free.log_likelihood - solution.log_likelihood)
    where = name_cells(model.data, tied)
    text = (
        f"The data reject the tie that gives detection at {where} the value of a "
        f"neighbouring survey: it costs {cost:,.1f} in −2 ln L, so the sizes may be "
        "far out."
    )
    # The neighbour of an end should not be a survey that caught nothing.
    empty = schedule.active & (model.by_group.caught.T == 0)
    empty &= Schedule(tied, schedule.source).used(tied.shape[1])
    if empty.any():
        return _about_empty(model, empty, text)
    advice = 'Pass tie_detection="none"'
    if free.status == "converged" and not free.confounded.size:
        return text, f"{advice}: these formulas can be fitted without it."
    return text, (
        f"{advice}, which gives NaN for what only the tie could settle. To estimate "
        "that too, describe detection by a covariate of occasions, such as effort, "
        "in place of time."
    )


def _fit_without_ties(model: PopanLikelihood, solution: Solution) -> Solution | None:
    """Climb on from the tied maximum, if one evaluation there shows room to."""
    free = _with_tie(model, "none")
    if free is None:
        return None
    start = free.near(**model.all_rates(solution.rates)).theta
    with np.errstate(all="ignore"):
        here = free.evaluate(start)
    if not np.isfinite(here.value + here.hessian.sum()):
        return None
    curvatures, axes = np.linalg.eigh(-here.hessian)
    # The added 1 discounts the slight tilt of the ridge that the tie removed.
    score = np.sum((here.gradient @ axes) ** 2 / (np.abs(curvatures) + 1))
    if score + 2 * abs(here.value - solution.log_likelihood) < _WORTH_REFITTING:
        return None
    return free.solve(start)
