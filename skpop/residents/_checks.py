"""The kept animals beside the numbers expected, and reasons to doubt a fit."""

import numpy as np
from scipy.special import ndtr

from .._base.checks import Check, few_recaptures
from .._capture.heterogeneity import SD
from .._data.arrays import Array
from .._data.messages import counted
from .._fit.rates import Rates
from .._fit.solution import Solution
from ._likelihood import INITIAL, KeptLikelihood
from ._sizes import initial

#: The kept animals caught in a period. Caught in no other: with the shortest stay that
#: keeps them, or a longer one. Caught again later, but not before. Caught before, and
#: in this period once, or more often.
CATCHES = ("brief", "longer", "first", "back_once", "back_often")
# One sound study in a hundred may be taken for one whose transients linger.
_LINGERING_LEVEL = 0.01
# In trials, the estimate was a poor guide beyond this error of its log; or beyond the
# second, where the median resident was caught in fewer than this share of the periods.
_LOOSE, _LOOSE_IF_ELUSIVE, _ELUSIVE = 0.6, 0.3, 0.4


def observed(model: KeptLikelihood) -> Array:
    """Count the `CATCHES`, as (group, period, catch)."""
    study, catch = model.data, model.catch
    first, last = catch.periods
    counts = [*_stays(model), catch.tally(study, first, catch.kept * (first < last))]
    period = catch.visits.period[catch.visit]
    back = period > first[catch.animal]
    cells = catch.animal[back] * len(study.periods) + period[back]
    cells, times = np.unique(cells, return_counts=True)
    animal, period = np.divmod(cells, len(study.periods))
    cells = catch.group[animal] * len(study.periods) + period
    for mask in times == 1, times > 1:
        sums = np.bincount(cells, catch.kept[animal] * mask, study.worked.size)
        counts.append(sums.reshape(study.worked.shape))
    return np.stack(counts, axis=2)


def _stays(model: KeptLikelihood) -> list[Array]:
    """Count the first two `CATCHES`."""
    study, catch = model.data, model.catch
    first, last = catch.periods
    further = catch.visits.further(study.histories.surveyed)
    brief = catch.ends[1] < further[catch.group, catch.ends[0]]
    masks = brief, (first == last) & ~brief
    return [catch.tally(study, first, catch.kept * mask) for mask in masks]


def expected(model: KeptLikelihood, rates: Rates, *, stays: bool = False) -> Array:
    """Return the means of `observed`, or of its `_stays` alone. Each is Poisson."""
    parts = []
    for c, _ in model.chances(rates):
        run = c.run
        short, brief = c.brief, c.by_period(*run.barely_kept)
        new, chi, caught = (
            np.exp(c.psi + c.shares.log),
            np.exp(c.chi),
            -np.expm1(c.empty),
        )
        present, cells = c.expected(), [brief - short, new * caught * chi - brief]
        if not stays:
            once = c.by_period(*run.once) / np.maximum(new * chi, 1e-300)
            marked = present - new
            cells += [new * caught * (1 - chi), marked * once, marked * (caught - once)]
        # What is left of a difference that should be 0 is rounding error.
        means = np.array(cells)
        parts.append(np.where(means > 1e-12 * present, means, 0).sum(3).T[run.kind])
    return initial(model, rates)[..., None] * model.by_group(parts)


def own_checks(model: KeptLikelihood, solution: Solution) -> list[Check]:
    """Run the checks that only this model needs."""
    recaptures = few_recaptures(model.catch.recaptures)
    found = [recaptures, _groups(model), _lingering(model, solution.rates)]
    if model.heterogeneous and (not model.normal or model.blocks[SD].size):
        found.append(_spread(model, solution))
    return found


def _groups(model: KeptLikelihood) -> Check:
    check = Check("residents_seen", "Every group has an animal that showed residence.")
    if model.number.all():
        return check
    where = model.data.groups.labels.describe(model.number == 0, "group")
    return check.fail(
        f"No animal showed that it was a resident in {where}, so abundance is "
        "estimated at 0 there, which is probably too low.",
        "Go by its upper limit, which allows for residents never caught twice.",
    )


def _lingering(model: KeptLikelihood, rates: Rates) -> Check:
    """Test the share of brief stays, among the animals kept within a single period."""
    (short, longer), mean = _stays(model), expected(model, rates, stays=True)
    share, number = mean[..., 0] / np.maximum(mean.sum(axis=2), 1e-300), short + longer
    brief, due = short.sum(), np.sum(number * share)
    error = np.sqrt(np.sum(number * share * (1 - share)))
    check = Check(
        "lingering",
        f"{counted(int(brief), 'animal')} stayed only just long enough to count as "
        f"resident, where {due:,.0f} would be expected.",
    )
    if not error > 0 or not ndtr((due + 0.5 - brief) / error) < _LINGERING_LEVEL:
        return check
    return check.fail(
        f"{check.finding} So some transients probably linger, and are taken for "
        "residents, which makes abundance too high and survival too low.",
        "Raise min_residence beyond the time that a transient may stay, until this "
        "check passes.",
    )


def _spread(model: KeptLikelihood, solution: Solution) -> Check:
    """Check that the data say enough of how animals differ to bound their number."""
    check = Check("heterogeneity", "The data tell how far detection differs.")
    if solution.status != "converged":
        return Check(check.name, "There is no estimate to judge.")
    sizes = initial(model, solution.rates).ravel()
    error = np.linalg.norm(sizes @ solution.root[model.place(INITIAL)]) / sizes.sum()
    median = solution.rates[model.grids["detection"]]
    median = model.mean(solution.rates, median)[model.cell].T[model.kinds.codes]
    logs = np.where(model.data.histories.surveyed, np.log1p(-median * (1 - 1e-12)), 0)
    caught = -np.expm1(logs.sum() / model.data.worked.sum())
    if not error > (_LOOSE_IF_ELUSIVE if caught < _ELUSIVE else _LOOSE):
        return check
    return check.fail(
        f"A typical resident is caught in about {caught:.0%} of the periods, and the "
        "recaptures barely tell how far animals differ in this. Abundance rests on "
        "that, so the estimate may be far out either way.",
        "Report the interval, not the estimate. Keep the heterogeneity: without it "
        "the interval is narrow, but lies too low if animals do differ. More visits, "
        "or more sites fitted together in groups, will help.",
    )
