"""Reasons not to trust the numbers of residents."""

import numpy as np

from .._base.checks import Check, on_boundary, size_beyond_seen
from .._capture.empty import NO_DETECTION
from .._data.arrays import sum_matrix
from .._data.limits import DESIGN_COLUMNS
from .._fit.solution import Solution
from ..exceptions import IdentifiabilityWarning
from ._likelihood import ResidentLikelihood
from ._quantities import every_cell
from ._sizes import Sizes
from ._variance import sharing_scores, widening

# A bias of this many standard errors leaves a 95 % interval covering 87 %.
_BIASED = 0.8
# In simulations with 12 visits, nearly all that were far too high had selected this.
_HIGH_ORDER = 4
_INSTEAD = (
    "Fit ResidentAbundance to the same data. It estimates the residents by a "
    "likelihood, and lacks this bias."
)


def divisor(model: ResidentLikelihood, solution: Solution) -> list[Check]:
    """Check the detection that the Jolly–Seber form divides by."""
    detection = model.cells("detection")
    chance = solution.rates[detection][~detection.known]
    low = Check("detection_at_zero", "Detection is not estimated at 0.")
    if (chance < NO_DETECTION).any():
        low = low.fail(
            "Detection is estimated at 0 for some animals, so the Jolly–Seber form "
            "has no finite estimate wherever they were caught.",
            'Use method="jackknife", or take terms out of the detection formula.',
            IdentifiabilityWarning,
        )
    high = Check("detection_at_one", "Detection is not estimated at 1.")
    if (chance > 1 - NO_DETECTION).any():
        high = high.fail(
            "Detection is estimated at 1 for some animals. The Jolly–Seber form then "
            "supposes that none like them was missed, so its intervals are too narrow.",
            'Use method="jackknife", or take any terms out of the detection formula.',
            IdentifiabilityWarning,
        )
    return [low, high]


def share_caught(model: ResidentLikelihood, solution: Solution) -> Check:
    """Check that the Jolly–Seber form is not many times the residents caught."""
    sizes, rates = Sizes.of(model, corrected=True), solution.rates
    finite = rates[sizes.detection].ravel()[sizes.detection_cell] >= NO_DETECTION
    size, caught = (
        float(sizes.sum(part * finite).sum())
        for part in (sizes.terms(rates), sizes.shares(rates))
    )
    return size_beyond_seen(size, caught, "residents when the periods are added up")


def all_transient(model: ResidentLikelihood, solution: Solution) -> Check:
    """Check that transience is not estimated at 1. At 0, the intervals allow for it."""
    check = Check("transience_boundary", "Transience is not estimated at 1.")
    ends = on_boundary(model.cells("transience"), solution) > 0
    if not ends.any():
        return check
    where = "" if ends.all() else " for some of the data"
    advice = "Go by the interval, not the estimate."
    if not ends.all():
        advice += " A simpler transience formula may mend it."
    return check.fail(
        f"Transience is estimated at 1{where}, as no animal of unknown status "
        "returned. Only the known residents then count, so abundance is probably too "
        "low.",
        advice,
    )


def jackknife_bias(model: ResidentLikelihood, solution: Solution) -> Check:
    """Check the bias of each abundance and total, at the fitted detection."""
    check = Check(
        "jackknife_bias",
        f"The jackknife's own bias is nowhere over {_BIASED} standard errors.",
    )
    if solution.effects and len(solution.effects.values) > DESIGN_COLUMNS.most:
        return Check(check.name, "There are too many random effects to tell.")
    sizes, rates = Sizes.of(model, corrected=True), solution.rates
    n_groups, n = model.data.worked.shape
    with np.errstate(all="ignore"), sharing_scores(sizes):
        found = every_cell(sizes).estimate(solution)
        known = found.value > 0
        size, variance = found.value, found.variance + found.widening
        truth = size / sizes.expected_share(rates)
        if n_groups > 1:  # in a sum the bias stays, while the error shrinks
            period = np.arange(len(size)) % n
            sums = sum_matrix(np.where(known, period, -1), n)
            errors = found.errors[0].combined(sums)
            whole = errors.variance + widening(sizes, rates, sums)
            size, truth = (np.append(part, sums @ part) for part in (size, truth))
            variance = np.append(variance, whole)
        ratio = np.where(variance > 0, (size - truth) / np.sqrt(variance), 0)
    worst = int(np.fmax(np.abs(ratio), 0).argmax())
    if not abs(ratio[worst]) > _BIASED:
        high = sizes.orders(rates) >= _HIGH_ORDER
        if not isinstance(model.settings["order"], str) or not (high & known).any():
            return check
        cells = found.labels.describe(high & known, "cell")
        return check.fail(
            "The jackknife itself is biased where the data select an order of "
            f"{_HIGH_ORDER} or more, as in {cells}. That happens when many animals "
            "are caught just once, often by chance, and abundance is then probably "
            "too high.",
            _INSTEAD,
        )
    name, labels, place = "abundance", found.labels, worst
    if worst >= len(known):
        name, labels, place = "total", model.data.periods, worst - len(known)
    where = labels.describe(
        np.arange(len(labels)) == place, "period" if len(labels.names) == 1 else "cell"
    )
    return check.fail(
        "The jackknife itself is biased at the fitted detection and number of visits. "
        f"If animals are equally catchable, {name} in {where} is about "
        f"{abs(size[worst] / truth[worst] - 1):.0%} too "
        f"{'high' if ratio[worst] > 0 else 'low'}, or {abs(ratio[worst]):.1f} standard "
        "errors, which its interval does not allow for.",
        _INSTEAD,
    )
