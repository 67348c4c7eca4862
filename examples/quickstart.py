"""
Quickstart
==========

Rank N-mixture models for a survey, and estimate how many animals there were::

    python examples/quickstart.py [counts.csv]

Without a file, the survey is simulated. A file has one row per site, with the counts
in the columns ``y.1``, ``y.2``, … and any covariates beside them; or one row per
visit, with the columns ``site``, ``visit`` and ``count``, and perhaps ``species``.
"""

import re
import sys

import skpop
from skpop.model_selection import all_subsets


def read_surveys(path):
    """Return each species' covariates and counts."""
    table = skpop.io.read_table(path)
    if {"site", "visit", "count"} <= set(table.columns):
        parts = table.groupby("species") if "species" in table else [(path, table)]
        return {
            name: skpop.io.counts_from_long(
                part.drop(columns="species", errors="ignore"),
                site="site",
                visit="visit",
                count="count",
            )
            for name, part in parts
        }
    counts = [name for name in table.columns if re.fullmatch(r"y[._]?\d+", name)]
    if not counts:
        raise ValueError(
            "The file needs the columns y.1, y.2, …, or else site, visit and count, "
            f"but it has {', '.join(table.columns)}."
        )
    table = table.set_index("site") if "site" in table else table
    return {path: (table.drop(columns=counts), table[counts])}


def candidates(X, y):
    """Try the numeric covariates that are known wherever there is a count."""
    known = X.select_dtypes("number").notna()
    by_site, by_visit = [], []
    for name in known.columns:
        columns = [f"{name[:-1]}{visit + 1}" for visit in range(y.shape[1])]
        if name.endswith(".1") and set(columns) <= set(known.columns):
            if (known[columns].to_numpy() | y.isna().to_numpy()).all():
                by_visit.append(f"`{name[:-2]}`")
        elif not re.search(r"\.\d+$", name) and known[name].all():
            by_site.append(f"`{name}`")
    return {
        "abundance": all_subsets(" + ".join(["1", *by_site[:4]])),
        "detection": all_subsets(" + ".join(["1", *by_visit[:2]])),
    }


def report(name, X, y):
    search = skpop.AICSelector(skpop.NMixture(), candidates(X, y)).fit(X, y)
    ranking = search.results_[["abundance", "detection", "delta", "weight"]]
    total = search.estimate("total").iloc[0]
    print(f"\n{name}: {len(y)} sites, {y.shape[1]} visits, Poisson mixture\n")
    print(ranking.head(3).round(2).to_string(index=False), end="\n\n")
    print(search.best_estimator_.summary(), end="\n\n")
    print(f"Seen: at least {y.max(axis=1).sum():.0f} animals")
    print(
        f"Estimated, over {len(ranking)} models: {total['estimate']:.0f} "
        f"(95 % interval {total['lower']:.0f} to {total['upper']:.0f})"
    )


if len(sys.argv) > 1:
    try:
        for name, (X, y) in read_surveys(sys.argv[1]).items():
            report(name, X, y)
    except (OSError, ValueError) as error:
        sys.exit(str(error))
else:
    survey = skpop.datasets.make_counts(random_state=0)
    report("A simulated survey", survey.X, survey.y)
    print(f"Truth: {survey.truth.total}")
