"""The quantities of the POPAN model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import exprel

from .._capture import heterogeneity
from .._capture.empty import empty_catch_variance
from .._data.arrays import Array
from .._data.labels import Labels
from .._fit.dual import Values, chain, value_of
from .._fit.rates import Rates
from .._fit.recurrences import forwards, preceding
from .._fit.unseen import NONE_UNSEEN
from .._results.averages import Average, explained
from .._results.estimates import Kind
from .._results.quantity import Function, Quantity, Request, by_name, row_labels
from .._results.requests import choose_occasions
from .._results.totals import group_total
from ..exceptions import IdentifiabilityWarning
from ._chances import Chances, Entry
from ._data import BUILTINS, RATES, pass_over, rate_variables
from ._likelihood import PopanLikelihood
from ._schedule import throughout

# What each animal of a run of kinds adds to a size, by (occasions or 1, kinds, nodes).
Share = Callable[[slice, Chances], Values]
_TURNOVER = (
    "Use a simpler formula. A gross size also has no estimate where survival over an "
    "interval is estimated as 0, since any number could then have come and gone."
)
_NOBODY = 1e-3  # a size below this is on its way to 0
_SERIES = 1e-4  # below this, a series is more exact than the slope of x / (eˣ − 1)


def _rate(model: PopanLikelihood, request: Request, name: str) -> Quantity:
    """Declare a rate, averaged over the superpopulation."""
    study, kinds, layout = model.data, model.kinds, model.layout
    occasions = study.occasions.rows.take(slice(-1 if name == "survival" else None))
    chosen = choose_occasions(occasions, study.trend, request.at)
    shown = layout.schedules[name].active[:, chosen]
    (classes, picked), n = model.chosen_classes(request.at), layout.classes[name]
    builtins = (*BUILTINS, heterogeneity.CLASS) if n > 1 else BUILTINS
    own = [variable for variable in model.names(name) if variable not in builtins]
    average = Average.of(kinds.table, kinds.group, study.groups, own, request.X)
    each = np.arange(len(average.group)).repeat(n)
    table = average.table if n == 1 else average.table.take(each)
    variables = rate_variables(study, name, table, average.group[each], n)
    raw = layout.designs[name].build(variables, strict=average.novel)
    rate = model.rotate(name, layout.place(name, raw, average.group[each]))
    lacking = rate.missing | (name == "entry") & np.any(rate.missing, axis=0)
    blank = np.where(lacking.T[::n, chosen] | ~shown[average.group], np.nan, 0)

    def weights(rates: Rates) -> Values:
        sizes = [model.size_of(rates, *run) for run in model.chances(rates)]
        return np.concatenate(sizes)[:, None] * shown[kinds.group]

    def cells(rates: Rates) -> Values:
        values = Entry(rate, rates).shares if name == "entry" else rates[rate]
        values = values[chosen].T
        if model.n_classes > 1:
            values = values.reshape(-1, n, len(chosen)).swapaxes(1, 2)
            values = model.by_class(rates, values, picked) + blank[..., None]
        else:
            values = values + blank
        mean = average.mean(values, partial(weights, rates))
        return chain(np.minimum(value_of(mean), 1), (mean, None))

    quantity = average.quantity("probability", cells, occasions.take(chosen) * classes)
    quantity = replace(quantity, advice=_advice(model))
    if not np.isnan(blank).any():
        return quantity
    absent = np.ones((average.place.max() + 1, len(chosen)), dtype=bool)
    np.logical_and.at(absent, average.owner, ~shown[average.group])
    hidden = quantity.reported(absent.ravel().repeat(len(classes)))
    if name == "entry":
        quantity = _with_gaps(quantity, hidden)
    message = f"{name} is NaN{{}}, where a covariate is missing."
    return explained(quantity, model.near(), message, hidden)


def abundance(model: PopanLikelihood, request: Request) -> Quantity:
    """Declare the number present on each occasion."""
    caught = model.by_group.caught.T.ravel()
    empty = model.data.histories.surveyed.ravel() & (caught == 0)
    shown = model.layout.schedules["entry"].active
    sizes = _declare(model, "population", partial(_present, model), shown)

    def share(run: slice, chances: Chances) -> Array:
        return forwards(chances.s, chances.filled(chances.entry.beta))

    def noise(rates: Rates) -> Any:
        # On the boundary where nobody is present, the delta method gives no error.
        error = np.zeros(len(caught))
        if empty.any():
            chance = _rate(model, Request(), "detection").at(rates)
            error = empty_catch_variance(chance, model.by_group.recaptured.sum())
            error = np.where(empty & (sizes.at(rates) < _NOBODY), error, 0)
        return _noise(model, None if model.full else share, rates, error)

    exact = model.full and not empty.any()
    found = replace(sizes, seen=caught, noise=None if exact else noise)
    return _select(model, request, found)


def births(model: PopanLikelihood, request: Request) -> Quantity:
    """Declare the number that enter in each interval and last to its end."""
    sizes = _sizes(model, "positive", lambda _, c: c.entry.shares[1:], _entering(model))
    return _select(model, request, sizes)


def gross_births(model: PopanLikelihood, request: Request) -> Quantity:
    """Declare all that enter in each interval."""

    def share(run: slice, chances: Chances) -> Values:
        return _gross_entry(model, run, chances)[1:]

    sizes = _sizes(model, "positive", share, _entering(model))
    return _select(model, request, replace(sizes, advice=sizes.advice or _TURNOVER))


def growth(model: PopanLikelihood, request: Request) -> Quantity:
    """Declare the ratio of each occasion's abundance to the one before."""

    def cells(rates: Rates) -> Values:
        sizes = _present(model, rates)
        return sizes[:, 1:] / sizes[:, :-1]

    active = model.layout.schedules["entry"].active
    ratios = _declare(model, "positive", cells, active[:, 1:] & active[:, :-1])
    return _select(model, request, ratios)


def recruitment(model: PopanLikelihood, request: Request) -> Quantity:
    """Declare each interval's births for each animal present at its start."""
    new, active = births(model, Request()).cells, model.layout.schedules["entry"].active

    def cells(rates: Rates) -> Values:
        return new(rates) / _present(model, rates)[:, :-1]

    ratios = _declare(model, "positive", cells, active[:, 1:] & active[:, :-1])
    return _select(model, request, ratios)


def seniority(model: PopanLikelihood, request: Request) -> Quantity:
    """Declare the share of those present that were there on the occasion before."""
    new, active = births(model, Request()).cells, model.layout.schedules["entry"].active

    def cells(rates: Rates) -> Values:
        # Losses on capture can exceed the number that the model expects to be there.
        return np.maximum(1 - new(rates) / _present(model, rates)[:, 1:], 0)

    shares = _declare(model, "probability", cells, active[:, 1:] & active[:, :-1], 1)
    return _select(model, request, shares, 1)


def superpopulation(model: PopanLikelihood, request: Request) -> Quantity:
    """Declare N, the animals that are present on at least one occasion."""
    sizes = replace(
        _declare(model, "population", model.superpopulation),
        seen=model.by_group.seen,
        noise=None if model.full else partial(_noise, model, _itself),
        interval_variance=partial(_boundary_variance, model),
    )
    return _select(model, request, sizes)


def gross_superpopulation(model: PopanLikelihood, request: Request) -> Quantity:
    """Declare N*, which adds those that come and go between two occasions."""

    def share(run: slice, chances: Chances) -> Values:
        counted = model.turnover_known[:, run]
        return _gross_entry(model, run, chances, counted).sum(0, keepdims=True)

    gross = _sizes(model, "population", share)

    def turnover_variance(rates: Rates) -> Array:
        every, net = gross.cells(rates).ravel(), model.superpopulation(rates)
        turnover = np.maximum(every - net, 0) * every / net
        return turnover + _boundary_variance(model, rates)

    sizes = replace(
        gross,
        seen=model.by_group.seen,
        interval_variance=turnover_variance,
        advice=gross.advice or _TURNOVER,
    )
    return _select(model, request, sizes)


def total(model: PopanLikelihood, request: Request) -> Quantity:
    """Declare the gross superpopulation of all groups, or of those that X names."""
    gross, study = gross_superpopulation(model, Request(at=request.at)), model.data
    return group_total(
        gross, "gross_superpopulation", study.groups, study.table, request
    )


#: The quantities that depend on the numbers seen or lost, and not only on the rates.
REALISED = by_name(
    abundance,
    births,
    gross_births,
    growth,
    recruitment,
    seniority,
    superpopulation,
    gross_superpopulation,
    total,
)
QUANTITIES = {name: partial(_rate, name=name) for name in RATES} | REALISED
QUANTITIES |= heterogeneity.QUANTITIES


def _itself(run: slice, chances: Chances) -> Array:
    return np.ones_like(chances.p[:1])


def _present(model: PopanLikelihood, rates: Rates) -> Values:
    """Return the number present, by (group, occasion). Those lost on capture leave."""

    def cells(run: slice, chances: Chances) -> Values:
        lasting = np.exp(chances.log_survival)
        lost = chances.among_caught(model.tally.lost[:, run], model.tally_of(run))
        size = chances.at_nodes(model.size_of(rates, run, chances))
        new = chances.entry.shares * size - preceding(lasting * lost)
        return chances.mean(forwards(lasting, new))

    return model.add_up(rates, cells)


def _gross_entry(
    model: PopanLikelihood, run: slice, chances: Chances, counted: Array | bool = True
) -> Values:
    """Return β·ln φᵗ/(φᵗ − 1), which adds those that left before they were met.

    The turnover is that of the ``counted`` intervals since the previous share.
    """
    groups, schedules = model.kinds.group[run], model.layout.schedules
    counted = chances.at_nodes(schedules["survival"].active[groups].T & counted)
    skipped = chances.at_nodes(~schedules["entry"].active[groups].T[1:])
    gap = preceding(forwards(skipped, chances.log_survival * counted))
    x = value_of(gap)
    factor, near = 1 / exprel(x), x > -_SERIES
    exact = factor * (1 - factor * np.exp(x)) / np.where(near, 1, x)
    return chances.entry.shares * chain(
        factor, (gap, np.where(near, x / 6 - 0.5, exact))
    )


def _noise(
    model: PopanLikelihood,
    share: Share | None,
    rates: Rates,
    empty: Array | None = None,
) -> Any:
    """Return the errors of a size that remain when the rates are known.

    Their sources are which animals of each kind were seen, for a Horvitz–Thompson sum
    of ``share``; and each survey, for the variances of an ``empty`` one.
    """
    groups, n_surveys = model.kinds.group, model.data.histories.surveyed.size
    errors = np.zeros((0, len(groups)))
    if share is not None:
        runs = [
            c.mean(share(run, c))
            * np.sqrt(model.tally.seen[run] * c.never_seen)
            / c.seen
            for run, c in model.chances(rates)
        ]
        errors = np.concatenate(runs, axis=1)
    cell, kind = np.indices(errors.shape).reshape(2, -1)
    parts: tuple[Array, ...] = errors.ravel(), groups[kind] * len(errors) + cell, kind
    n_cells = len(model.data.groups) * len(errors)
    if empty is not None:
        surveys, n_cells = np.flatnonzero(empty), n_surveys
        more = np.sqrt(empty[surveys]), surveys, len(groups) + surveys
        parts = tuple(map(np.append, parts, more))
    return sparse.csr_array((parts[0], parts[1:]), (n_cells, len(groups) + n_surveys))


def _boundary_variance(model: PopanLikelihood, rates: Rates) -> Array:
    """Return the binomial variance of N where f₀ = 0 leaves it no other."""
    seen = model.by_group.seen
    edge = model.full and model.superpopulation(rates) - seen < NONE_UNSEEN
    if not np.count_nonzero(edge):
        return np.zeros(len(seen))
    return edge * seen * model.add_up(rates, lambda _, c: c.never_seen / c.seen**2)


def _entering(model: PopanLikelihood) -> Array:
    schedules = model.layout.schedules
    return schedules["entry"].active[:, 1:] & schedules["survival"].active[:, :-1]


def _sizes(
    model: PopanLikelihood, kind: Kind, share: Share, shown: Array | None = None
) -> Quantity:
    """Declare the sum of a share over each group's animals."""

    def cells(rates: Rates) -> Values:
        return model.add_up(
            rates, lambda run, c: c.mean(share(run, c)) * model.size_of(rates, run, c)
        )

    sizes = _declare(model, kind, cells, shown)
    return sizes if model.full else replace(sizes, noise=partial(_noise, model, share))


def _declare(
    model: PopanLikelihood,
    kind: Kind,
    cells: Function,
    shown: Array | None = None,
    first: int = 0,
) -> Quantity:
    """Label the cells. Those by occasion, from the ``first``, are NaN unless shown."""
    labels, advice = model.data.groups.labels, _advice(model)
    if shown is None:
        return Quantity(labels, kind, cells, advice=advice)
    labels *= model.data.occasions.rows.take(slice(first, first + shown.shape[1]))
    blank = np.where(shown, 0, np.nan)
    quantity = Quantity(labels, kind, lambda rates: cells(rates) + blank, advice=advice)
    return _with_gaps(quantity, ~shown.ravel())


def _with_gaps(quantity: Quantity, hidden: Array) -> Quantity:
    if not hidden.any():
        return quantity
    message = (
        f"There is no estimate in {quantity.labels.describe(hidden)}, as an occasion "
        "was not surveyed and the entry formula cannot tell its share. Animals that "
        "entered before it count towards the next survey, if there is one."
    )
    return replace(quantity, notes=(IdentifiabilityWarning(message),))


def _advice(model: PopanLikelihood) -> str:
    """Point to the empty surveys in mid-study that have a detection of their own."""
    caught = model.by_group.caught.T
    if "detection" not in model.layout.by_time or caught.all():
        return ""
    so_far = np.cumsum(caught, axis=1)
    empty = model.data.histories.surveyed & (caught == 0)
    empty &= (so_far > 0) & (so_far < so_far[:, -1:])
    shared = model.follows("detection", caught.T > 0)
    empty &= throughout(~shared.T, model.layout.kinds["detection"].group)
    return pass_over(model.data, empty) if empty.any() else ""


def _select(
    model: PopanLikelihood, request: Request, quantity: Quantity, first: int = 0
) -> Quantity:
    """Look up the group of each row of X, and the occasions that ``at`` names."""
    groups, X = model.data.groups, request.X
    if X is None and not request.at:
        return quantity
    if heterogeneity.CLASS in request.at:
        raise ValueError(
            f"at takes {heterogeneity.CLASS} only for survival, detection and entry, "
            "as the other quantities are of all the animals. Leave it out. With hidden "
            'classes, "class_share" has their shares of the superpopulation.'
        )
    width, inner, chosen = len(quantity.labels) // len(groups), Labels(), np.arange(1)
    if len(quantity.labels.levels) > len(groups.labels.levels):
        occasions = model.data.occasions.rows.take(slice(first, first + width))
        chosen = choose_occasions(occasions, model.data.trend[first:], request.at)
        inner = occasions.take(chosen)
    elif request.at:
        raise ValueError(
            "A superpopulation spans the whole study, so at does not apply. Leave "
            'it out, or estimate "abundance".'
        )
    outer = np.arange(len(groups)) if X is None else groups.locate(X)
    labels = groups.labels if X is None else row_labels(X)
    return quantity.pick((outer[:, None] * width + chosen).ravel(), labels * inner)
