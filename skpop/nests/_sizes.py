"""The quantities that count nests, and so rest on the number found."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.arrays import Array, sum_matrix
from .._data.labels import Labels
from .._data.table import Table
from .._fit.dual import Values
from .._fit.rates import Rates
from .._formula.syntax import is_spline
from .._results.averages import Average
from .._results.quantity import Quantity, Request
from .._results.totals import add_up, group_levels, levels_of
from . import _averages
from ._averages import Lives, Mix, read_at
from ._likelihood import AbundanceLikelihood
from ._rates import DailyRate

# Start days are summed this many of the found nests' sd beyond the searches.
_TAILS = 6


def abundance(model: AbundanceLikelihood, request: Request) -> Quantity:
    """Declare the nests started in each group."""
    return _looked_up(model, request, "abundance", _started(model))


def total(model: AbundanceLikelihood, request: Request) -> Quantity:
    """Declare the nests started in all groups, or in those that X names."""
    read_at(model, "total", request)
    study, size = model.data, len(model.seen)
    if request.X is None and request.by and {*request.by} <= {*study.groups.names}:
        # A group with no nests has no row, but it has its label.
        levels = levels_of(request.by, study.by_group, np.arange(size), size)
    else:
        levels = group_levels(study.groups, study.table, request)

    def noise(rates: Rates) -> Any:
        """Let an empty plot whose own rates are unknown add no variance."""
        matrix = _noise(model, rates)
        matrix.data[np.isnan(matrix.data)] = 0
        return matrix

    return add_up(replace(_started(model), noise=noise), levels, "abundance")


def density(model: AbundanceLikelihood, request: Request) -> Quantity:
    """Declare the nests started per unit of area."""
    quantity = _started(model, _area(model, "density"))
    return _looked_up(model, request, "density", quantity)


def productivity(model: AbundanceLikelihood, request: Request) -> Quantity:
    """Declare the nests started, times their success, per unit of area."""
    area, rate = _area(model, "productivity"), model.formulas["survival"]
    if "success" not in model.shared:
        twin = model.copy()
        twin.shared = dict(model.shared)  # with no cycle, a resample is freed at once
        mix, dated = mix_of(twin, rate.covariates, None), "day" in rate.builtins
        check_cycles(model, None)
        by_member = _averages.success(mix, lives(twin, rate if dated else None))
        model.shared["success"] = mix.members, by_member
    members, by_member = model.shared["success"]

    def per_nest(rates: Rates) -> Values:
        return members.mean(by_member(rates), lambda: model.census(rates))[:, 0] / area

    def cells(rates: Rates) -> Values:
        return np.where(model.seen > 0, model.sizes(rates) * per_nest(rates), 0.0)

    def noise(rates: Rates) -> Any:
        if model.population is not None:
            return _noise(model, rates, per_nest(rates))
        # Horvitz–Thompson: each found nest stands for its own kind's successes.
        own = members.shares.T @ by_member(rates)[:, 0] / area[model.kinds.group]
        return _noise(model, rates).multiply(own).tocsr()

    quantity = Quantity(model.data.groups.labels, "population", cells, None, noise)
    return _looked_up(model, request, "productivity", quantity)


def available(model: AbundanceLikelihood, request: Request) -> Quantity:
    """Declare the nests that were alive at some search."""
    seen = model.seen

    def share(rates: Rates) -> Values:
        """Return the share of the unseen nests that were available."""
        found, alive = model.findable(rates), model.findable(rates, searched=False)
        ratio = (alive - found) / np.maximum(1 - found, 1e-12)
        return np.minimum(np.maximum(ratio, 0), 1)

    def cells(rates: Rates) -> Values:
        return np.where(
            seen > 0, seen + (model.sizes(rates) - seen) * share(rates), 0.0
        )

    def which(rates: Rates) -> Array:
        """Return the variance in how many of the unseen were available."""
        chance = share(rates)
        return (model.sizes(rates) - seen) * chance * (1 - chance)

    def noise(rates: Rates) -> Any:
        return _noise(model, rates, share(rates))

    labels = model.data.groups.labels
    quantity = Quantity(labels, "population", cells, seen, noise, None, which)
    return _looked_up(model, request, "available", quantity)


SIZES = (abundance, total, available, density, productivity)


def mix_of(model: AbundanceLikelihood, names: Collection[str], X: Table | None) -> Mix:
    """Return all the nests of each group, or of each row of ``X``."""
    kinds, groups = model.kinds, model.data.groups
    members = Average.of(kinds.table, kinds.group, groups, names, X)
    return Mix(model, members, model.census)


def check_cycles(model: AbundanceLikelihood, X: Table | None) -> None:
    """Refuse an average of success, unless ``days`` covers each found nest's cycle."""
    rate, study = model.formulas["survival"], model.data
    if {*rate.changing} - {*(X.columns if X is not None else ())}:
        spells = model.histories.spells
        spells = replace(spells, end=study.schedules.length[spells.schedule])
        rate.changing_on(study.table, spells.every_step(study.schedules)[1], "error")


def lives(model: AbundanceLikelihood, dated: DailyRate | None) -> Lives:
    """Cross the schedules with the start days, if a formula is ``dated``."""
    study, season, days = model.data, None, np.zeros(1, dtype=int)
    if dated is not None:
        beyond = min(int(_TAILS * study.nests.start.std()), 365)
        days = np.arange(study.season[0] - beyond, study.flat.max() + beyond + 1)
        if any(map(is_spline, dated.design.learnt)):
            season = study.season  # a spline's tails mean nothing
    edges, schedules = np.append(days[0] - 1, days), study.schedules
    several = len(schedules.cycles) > 1

    def mass(rates: Rates, group: int) -> Values:
        shares, starts = model.shares.at(rates).values, model.starts[group]
        if several:
            shares = shares * (schedules.cycle == schedules.of_group[group])
        if dated is None:
            return shares
        before = starts.started_by(rates, edges) if starts else np.nan * edges
        return (shares[:, None] * (before[1:] - before[:-1])).ravel()

    schedule = np.repeat(np.arange(len(schedules)), len(days))
    day, length = np.tile(days, len(schedules)), schedules.length[schedule]
    grouped = several or dated is not None
    return Lives(day, schedule, length, mass, grouped, season=season)


def _started(model: AbundanceLikelihood, area: Array | float = 1.0) -> Quantity:
    return Quantity(
        model.data.groups.labels,
        "population",
        lambda rates: model.sizes(rates) / area,
        model.seen / area,
        lambda rates: _noise(model, rates, 1 / area),
    )


def _noise(
    model: AbundanceLikelihood, rates: Rates, factor: Array | float = 1.0
) -> Any:
    """Return the error of ``factor`` times N that the information does not hold.

    That is the chance in who was found: of each kind under the conditional likelihood,
    and of each group whose f₀ is on its boundary. With no nest found, the likelihood
    of N is P₀ to the power N, and this error makes z·se its profile limit.
    """
    seen, found = model.seen, model.findable(rates)
    if model.population is None:
        group, chance = model.kinds.group, model.chance(rates)
        variance = model.counts * (1 - chance) / chance**2
    else:
        group, at_edge = np.arange(len(seen)), model.sizes(rates) == seen
        variance = np.where(at_edge, seen * (1 - found) / found**2, 0)
    if_empty = np.log1p(-found) ** -2.0 / np.bincount(group)
    error = np.sqrt(np.where(seen[group] > 0, variance, if_empty[group]))
    return sum_matrix(group, len(seen), error * (factor * np.ones(len(seen)))[group])


def _area(model: AbundanceLikelihood, name: str) -> Array:
    if model.data.area is None:
        raise ValueError(
            f"{name} is per unit of area, but area is None. Fit with area, as a number "
            "or a dict by group."
        )
    return model.data.area


def _looked_up(
    model: AbundanceLikelihood, request: Request, name: str, quantity: Quantity
) -> Quantity:
    read_at(model, name, request)
    if request.X is None:
        return quantity
    return quantity.for_rows(request.X, model.data.groups.locate(request.X), Labels())
