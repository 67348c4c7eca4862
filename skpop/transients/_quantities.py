"""What ``TransientJackknife.estimate`` can report."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._capture.periods import any_later
from .._data.arrays import Array
from .._data.groups import Groups
from .._data.labels import Labels
from .._data.messages import check_choice, counted
from .._fit.dual import Values
from .._fit.rates import Rates
from .._results.averages import Average
from .._results.quantity import Declaration, Quantity, Request, row_labels
from .._results.requests import choose_occasions
from .._results.totals import add_up, group_levels
from ..exceptions import DataWarning, IdentifiabilityWarning
from ._data import BUILTINS, STATUSES, study_animals
from ._influence import influence
from ._likelihood import ENDS, ResidentLikelihood
from ._sizes import Sizes
from ._variance import own_widening, variance, widening


def every_cell(sizes: Sizes) -> Quantity:
    """Declare the sizes of all groups and periods."""
    study = sizes.model.data
    return Quantity(
        study.groups.labels * study.periods,
        "population",
        sizes.value,
        seen=sizes.seen,
        noise=lambda rates: sizes.sources,
        variance=partial(variance, sizes),
        interval_variance=partial(own_widening, sizes),
        screen=sizes.screen,
        keeps_wald=sizes.by_jackknife,
    )


def _size(model: ResidentLikelihood, request: Request, name: str) -> Quantity:
    _refuse_status(name, request)
    groups, periods = model.data.groups, model.data.periods
    sizes = Sizes.of(model, corrected=name == "abundance")
    chosen = _chosen(model, request)
    quantity, asked = every_cell(sizes), groups.named_in(request.X)
    notes = _explain_gaps(f"{name} is NaN in", sizes, quantity.labels, asked)
    notes += _explain_no_catch(
        f"{name} is 0 there", sizes, quantity.labels, asked, chosen
    )
    quantity = replace(quantity, notes=notes)
    if request.X is None and not request.at:
        return quantity
    rows, group = groups.labels, np.arange(len(groups))
    if request.X is not None:
        rows, group = row_labels(request.X), groups.locate(request.X)
    cells = group[:, None] * len(periods) + chosen
    return quantity.pick(cells.ravel(), rows * periods.take(chosen))


def _total(model: ResidentLikelihood, request: Request) -> Quantity:
    _refuse_status("total", request)
    study, sizes = model.data, Sizes.of(model, corrected=True)
    levels, periods = group_levels(study.groups, study.table, request), study.periods
    parts, asked, chosen = (
        every_cell(sizes),
        levels.codes >= 0,
        _chosen(model, request),
    )
    subject = "total is NaN wherever it needs abundance, which is NaN in"
    notes = _explain_gaps(subject, sizes, parts.labels, asked)
    notes += _explain_no_catch(
        "total counts 0 there", sizes, parts.labels, asked, chosen
    )
    worked = np.zeros((len(levels), len(periods)))
    np.add.at(worked, levels.codes[asked], study.worked[asked])
    in_part = (worked > 0) & (worked < np.bincount(levels.codes[asked])[:, None])
    if in_part.any():
        message = (
            "total adds up the groups worked in each period, and not all "
            f"{counted(asked.sum(), 'group')} were worked in "
            f"{periods.describe(np.any(in_part, axis=0), 'period')}, so it changes "
            "with the coverage. To compare periods, pass as X the rows of just those "
            "groups that were worked in all of them."
        )
        notes += (DataWarning(message),)
    total = add_up(parts, levels, "abundance", inner=periods, included=study.worked)
    noise, derived = total.noise, total.derived
    assert noise is not None
    assert derived is not None
    cells = (np.arange(len(levels))[:, None] * len(periods) + chosen).ravel()
    return replace(
        total.pick(cells, levels.labels * periods.take(chosen)),
        # A sum has more leverage on τ̂ than its parts.
        interval_variance=lambda r: widening(
            sizes, r, noise(r)[:, len(parts.labels) :]
        ),
        derived=("abundance", lambda abundance: derived[1](abundance)[cells]),
        notes=notes,
    )


def _rate(
    model: ResidentLikelihood, request: Request, name: str, rate: str
) -> Quantity:
    """Declare a rate, averaged over the group's animals that have one."""
    study, grid = model.data, model.grids[rate]
    if rate == "transience":
        _refuse_status(name, request)
    shown = _chosen(model, request, slice(None) if rate == "transience" else ENDS[rate])
    average, unknown = _members(model, request, rate), study_animals(study).unknown
    statuses, unknowns = Labels(), [unknown[average.kind]]
    if "status" in request.at:
        given = request.at["status"].tolist()
        for status in given or [None]:
            check_choice("Each status in at", status, STATUSES)
        statuses = Labels.of("status", given)
        unknowns = [np.full(len(average.kind), s == "unknown") for s in given]
    known = model.known_times[rate]
    offered = (
        grid.variables_of(average.table, average.group, u, known) for u in unknowns
    )
    predictors = [
        model.rate_on(rate, variables, average.novel)[:, shown if grid.timed else [0]]
        for variables in offered
    ]
    has_rate = ~np.all(model.rate[rate].missing, axis=1)[grid.codes]

    def mean(by_status: list[Values]) -> Values:
        values = np.stack(by_status).swapaxes(0, 1).swapaxes(1, 2)
        means = average.mean(values, lambda: study.histories.weights * has_rate)
        return np.broadcast_to(means, (len(means), len(shown), len(statuses)))

    def screen(rates: Rates) -> tuple[Array, Array]:
        cells = [influence(model, rates).unidentified(p) * 1.0 for p in predictors]
        unidentified = mean(cells).ravel() > 0
        return np.zeros_like(unidentified), unidentified

    quantity = average.quantity(
        "probability",
        lambda rates: mean([rates[predictor] for predictor in predictors]),
        study.periods.take(shown) * statuses,
    )
    notes: tuple[Warning, ...] = ()
    if not all(predictor.complete for predictor in predictors):
        worked = np.any(study.worked, axis=0)
        possible = (
            np.cumsum(worked) > worked if rate == "detection" else any_later(worked)
        )
        with np.errstate(all="ignore"):
            blank = np.isnan(quantity.cells(model.near()))
        gaps = quantity.reported((blank & (worked & possible)[shown, None]).ravel())
        if gaps.any():
            message = (
                f"{name} is NaN in {quantity.labels.describe(gaps)}, as a covariate is "
                "missing, or no animal to which that rate applies had a chance of "
                f"recapture. Fill the covariate in, or simplify the {rate} formula."
            )
            notes = (IdentifiabilityWarning(message),)
    return replace(
        quantity, notes=notes, screen=screen if rate == "transience" else None
    )


def _members(model: ResidentLikelihood, request: Request, rate: str) -> Average:
    study, grid, X = model.data, model.grids[rate], request.X
    groups, shared = study.groups, study.by_period.occasions.columns
    own = [name for name in grid.names if name not in BUILTINS]
    if X is None or not any(X.sources(name) for name in shared):
        own = [name for name in own if name not in shared]
    by_status = "status" in grid.names and "status" not in request.at
    if X is not None and all(map(X.sources, own)) and not (by_status or grid.by_group):
        # Nothing is taken from a row's group, so it may be a new one.
        groups = Groups(Labels(), np.zeros_like(groups.codes))
    keys = [study_animals(study).unknown] * by_status
    return Average.of(study.table, groups.codes, groups, own, X, *keys)


def _chosen(
    model: ResidentLikelihood, request: Request, among: slice = slice(None)
) -> Array:
    """Return the periods that ``at`` names, out of some."""
    periods, trend = model.data.periods, model.data.by_period.trend
    chosen = choose_occasions(periods.take(among), trend[among], request.at)
    return np.arange(len(periods))[among][chosen]


def _refuse_status(name: str, request: Request) -> None:
    if "status" in request.at:
        raise ValueError(
            f"Only survival and detection depend on status, so {name} takes no status "
            "in at. Leave it out."
        )


def _explain_gaps(
    subject: str, sizes: Sizes, labels: Labels, asked: Array
) -> tuple[Warning, ...]:
    shown = np.repeat(asked, len(labels) // len(asked))
    noun = "period" if len(labels.names) == 1 else "cell"
    return tuple(
        IdentifiabilityWarning(
            f"{subject} {labels.describe(cells & shown, noun)}, as {reason}."
        )
        for reason, cells in sizes.gaps.items()
        if (cells & shown).any()
    )


def _explain_no_catch(
    subject: str, sizes: Sizes, labels: Labels, asked: Array, periods: Array
) -> tuple[Warning, ...]:
    shown = np.zeros(len(labels) // len(asked), dtype=bool)
    shown[periods] = True
    cells = sizes.no_catch & (asked[:, None] & shown).ravel()
    if not cells.any():
        return ()
    noun = "period" if len(labels.names) == 1 else "cell"
    message = (
        f"Nothing was caught in {labels.describe(cells, noun)}, so {subject}, though "
        "residents may have been missed. The interval from estimate allows for that, "
        "at the fitted detection, and a bootstrap's does not. If no visit was made, "
        "write NaN in y for those visits."
    )
    return (IdentifiabilityWarning(message),)


QUANTITIES: dict[str, Declaration] = {
    "abundance": partial(_size, name="abundance"),
    "uncorrected": partial(_size, name="uncorrected"),
    "transient_rate": partial(_rate, name="transient_rate", rate="transience"),
    "survival": partial(_rate, name="survival", rate="survival"),
    "detection": partial(_rate, name="detection", rate="detection"),
    "total": _total,
}
