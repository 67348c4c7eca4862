"""The quantities of the N-mixture model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_expit

from .._data.alignment import is_default
from .._data.arrays import Array, distinct, sum_matrix
from .._data.groups import Groups
from .._data.labels import Labels
from .._data.messages import listing
from .._data.table import Table
from .._fit.dual import Values, value_of
from .._fit.parameters import random_terms
from .._fit.rates import Predictor, Rates
from .._results.quantity import Quantity, Request, by_name
from .._results.totals import add_up, levels_of
from ..exceptions import DataWarning
from ._data import site_variables, visit_variables
from ._likelihood import CountLikelihood


def abundance(model: CountLikelihood, request: Request) -> Quantity:
    """Declare the mean number of animals at each site, extra zeros included."""
    mean, sites = _abundance(model, request)
    return Quantity(
        sites, "positive", lambda rates: rates[mean] * model.suitable(rates)
    )


def occupancy(model: CountLikelihood, request: Request) -> Quantity:
    """Declare the chance that each site holds any animal."""
    mean, sites = _abundance(model, request)

    def cells(rates: Rates) -> Values:
        size = model.size_parameter(rates)
        minus_log = rates[mean] if size is None else size * np.log1p(rates[mean] / size)
        return -np.expm1(-minus_log) * model.suitable(rates)

    return Quantity(sites, "probability", cells)


def latent_abundance(model: CountLikelihood, request: Request) -> Quantity:
    """Declare the number of animals at each site, given its counts."""
    if request.X is not None:
        raise ValueError(
            "latent_abundance rests on a site's own counts, so it takes no X. For "
            'other sites, estimate "abundance".'
        )
    mean, sites = _abundance(model, request)
    # A visit that the likelihood left out still shows that its animals were there.
    seen = np.fmax.reduce(model.data.counts, axis=1, initial=0)

    def cells(rates: Rates) -> Values:
        number = model.posterior(rates).mean
        short = np.maximum(seen - value_of(number), 0)
        return number + np.where(mean.missing, np.nan, short)

    def noise(rates: Rates) -> Any:
        spread = np.sqrt(np.maximum(model.posterior(rates.with_slopes).variance, 0))
        return sum_matrix(np.arange(len(seen)), len(seen), spread)

    return Quantity(sites, "population", cells, seen, noise)


def total(model: CountLikelihood, request: Request) -> Quantity:
    """Declare the animals at the fitted sites, or those expected at other sites."""
    return _summed(model, request, mean=False)


def mean_abundance(model: CountLikelihood, request: Request) -> Quantity:
    """Declare the total per site."""
    return _summed(model, request, mean=True)


def detection(model: CountLikelihood, request: Request) -> Quantity:
    """Declare the chance that a visit counts an animal."""
    chance, sites, visits = _detection(model, request)
    return Quantity(sites * visits, "probability", lambda rates: rates[chance])


def overall_detection(model: CountLikelihood, request: Request) -> Quantity:
    """Declare the chance of being counted at least once, on the visits made."""
    chance, sites, _ = _detection(model, request, made=True)
    unvisited = np.where(np.all(chance.missing, axis=1), np.nan, 0)

    def cells(rates: Rates) -> Values:
        log_miss = log_expit(-rates.linear(chance)) * ~chance.missing
        return unvisited - np.expm1(log_miss.sum(1))

    return Quantity(sites, "probability", cells)


QUANTITIES = by_name(
    abundance,
    latent_abundance,
    occupancy,
    overall_detection,
    detection,
    total,
    mean_abundance,
)


def _abundance(model: CountLikelihood, request: Request) -> tuple[Predictor, Labels]:
    if request.at:
        raise ValueError(
            "Abundance is the same on every visit, so at applies only to detection "
            "and overall_detection. Leave it out."
        )
    if request.X is None:
        return model.abundance, model.data.table.rows.named("site")
    variables = site_variables(request.X, len(model.data.visits))
    return model.predictor("abundance", variables), request.X.rows.named("site")


def _detection(
    model: CountLikelihood, request: Request, *, made: bool = False
) -> tuple[Predictor, Labels, Labels]:
    chance, table, visits = model.detection, model.data.table, model.data.visits
    if request.X is not None:
        table = request.X
        chance = model.predictor("detection", visit_variables(table, visits))
    elif made:
        chance = chance.blanked(~model.used)
    if "visit" in request.at:
        known = visits.levels[0].tolist()
        unknown = [v for v in request.at["visit"].tolist() if v not in known]
        if unknown:
            raise ValueError(
                f"at must name fitted visits, {listing(known, 10)}, but it has "
                f"{listing(unknown)}."
            )
        chosen = np.array([known.index(v) for v in request.at["visit"].tolist()], int)
        chance, visits = chance[:, chosen], visits.take(chosen)
    return chance, table.rows.named("site"), visits


def _summed(model: CountLikelihood, request: Request, *, mean: bool) -> Quantity:
    X, (rate, sites) = request.X, _abundance(model, request)
    table = model.data.table if X is None else X
    if X is None and not request.by:
        levels = model.all_sites
    else:
        levels = levels_of(request.by, table, np.arange(len(table)), len(table))
    parts = (latent_abundance if X is None else abundance)(model, request)
    source = "latent_abundance" if X is None and request.by else None
    sums = add_up(parts, levels, source, mean=mean)
    if X is not None and not request.by:
        scale = 1 / len(X) if mean and len(X) else 1.0
        sums = replace(sums, review=partial(_below_seen, model, X, rate, scale))
    if request.by and not mean:
        sums = replace(sums, notes=_uneven(model, table, levels, fitted=X is None))
    if not rate.missing.any():
        return sums
    message = (
        "The total is NaN, as an abundance covariate is missing (or is a category with "
        f"no counts) at {sites.describe(rate.missing, 'site')}. Fill it in. Leaving "
        "those sites out gives the total of the others alone."
    )
    return replace(sums, notes=(*sums.notes, DataWarning(message)))


def _uneven(
    model: CountLikelihood, table: Table, by: Groups, *, fitted: bool
) -> tuple[Warning, ...]:
    """Warn where rows are sites in years, and the years do not have the same sites."""
    columns = table.variables()
    groupings = (term.grouping.learnt for _, term in random_terms(model.blocks))
    for name in [*table.levels, *(factor for g in groupings for factor in g)]:
        if name not in columns or name in by.labels.names:
            continue
        sites, site = np.unique(columns[name].as_category().values, return_inverse=True)
        # A region holds its own sites, so only what changes within a site counts.
        timed = [
            n
            for n in by.labels.names
            if len(distinct(len(table), [site, columns[n].values])[1]) > len(sites)
        ]
        times = Groups.from_table(table, timed, "by")
        one_row_each = len(np.unique(site * len(times) + times.codes)) == len(table)
        if one_row_each and len(sites) < len(table) < len(sites) * len(times):
            fewest, most = np.sort(np.bincount(times.codes))[[0, -1]]
            fix = "Give X a row for every site at every level."
            if fitted:
                fix = _complete_rows(model, name, site, times, by.labels.names)
            message = (
                "These totals cannot be compared, as the levels of "
                f"{listing(timed)} add up different sites: {fewest:,} to "
                f"{most:,} of the {len(sites):,} in {name!r}. {fix}"
            )
            return (DataWarning(message),)
    return ()


def _complete_rows(
    model: CountLikelihood, name: str, site: Array, by: Groups, asked: tuple[str, ...]
) -> str:
    """Give the code that adds a row of missed visits for each site and level lacked."""
    table, design = model.data.table, model.blocks["abundance"].design
    keys, columns = [name, *by.labels.names], table.variables()
    of_site, of_level, unknown = keys[:1], keys[1:], []
    used = (*asked, *(() if design is None else design.names))
    for other in (v for v in dict.fromkeys([*used, *table.levels]) if v not in keys):
        for group, names in [(site, of_site), (by.codes, of_level)]:
            parts = [group, columns[other].values] if other in columns else None
            if parts and len(distinct(len(table), parts)[1]) == len(np.unique(group)):
                names.append(other)
                break
        else:
            unknown.append(other)
    levels = list(table.levels)
    lines = [
        f"X = X.reset_index({levels})" * bool(levels),
        f"rows = X[{of_site}].drop_duplicates()"
        f".merge(X[{of_level}].drop_duplicates(), how='cross')",
        f"X = pd.concat([X, rows]).drop_duplicates({keys}, ignore_index=True)"
        + f".set_index({levels})" * bool(levels),
        "y = pd.DataFrame(y).reset_index(drop=True).reindex(range(len(X)))"
        ".set_axis(X.index)",
    ]
    code = "".join(f"\n    {line}" for line in lines if line)
    fill = f"give the new rows their {listing(unknown)}, " * bool(unknown)
    return (
        "Add a row of missed visits for each that is lacking. With pandas as pd, run"
        f"{code}\nThen {fill}fit again, and estimate with no X."
    )


# Fewer sites than this so often beat their expectation that a warning would be noise.
_REGION = 10


def _below_seen(
    model: CountLikelihood, X: Table, given: Predictor, scale: float, value: Array
) -> Warning | None:
    """Explain an expected total of fitted sites that is below what they showed."""
    fitted = model.data.table
    index, wanted = fitted.rows.index(), X.rows.index()
    if len(X) == len(fitted) and (index.equals(wanted) or is_default(wanted)):
        rows = np.arange(len(X))
    elif len(X) >= _REGION and index.is_unique and index.nlevels == wanted.nlevels:
        rows = index.get_indexer(wanted)
    else:
        return None
    own = model.abundance[rows]
    if (rows < 0).any() or not np.allclose(given.matrix, own.matrix):
        return None
    if given.random is not None and (given.random != own.random).any():
        return None
    seen = np.fmax.reduce(model.data.counts[rows], axis=1, initial=0).sum() * scale
    if not value[0] < seen:
        return None
    return DataWarning(
        "With X, this is the number expected at sites like these, which ignores their "
        f"counts: {value[0]:,.4g}, though at least {seen:,.4g} were seen there. For "
        "the animals really at the fitted sites, leave X out; for some of those sites, "
        "mark them in a column of X, and name it in by."
    )
