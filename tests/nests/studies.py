"""The studies that the nest tests share."""

import pandas as pd

from skpop import NestAbundance
from tests.support import shared

STAGES = [("laying", 10), ("incubation", 24)]
DAYS = ["found", "last_active", "last_checked"]


def teal():
    """Return X, y and the search days of the teal-like study."""
    table = pd.read_csv(shared("data/nests/teal_like.csv"))
    searches = pd.read_csv(shared("data/nests/teal_like_searches.csv"))
    X = table[["site", "cattle", "robel"]]
    days = searches.groupby("site")["day"].agg(list).to_dict()
    return X, table.drop(columns=X.columns), days


def estimator(study, **settings):
    """Return a NestAbundance with the design of a simulated study."""
    design = {name: study[name] for name in ("stages", "searches", "groups", "area")}
    return NestAbundance(**design | settings)


def fitted(study, **settings):
    return estimator(study, **settings).fit(study.X, study.y)
