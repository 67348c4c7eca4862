"""ClosedCapture and RobustDesign: ``python -m tests.benchmarks.closed``.

The baseline is the tests' plain likelihood under ``scipy.optimize.minimize``, from
coefficients of 0, with no standard errors. skpop's time is that of the whole ``fit``.
"""

import time
import warnings

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

import skpop
from skpop.datasets import make_closed_captures, make_emigration
from skpop.io import read_inp
from tests.benchmarks.harness import compare_speed, peak_megabytes, seconds
from tests.closed import plain as closed
from tests.robust import plain as robust
from tests.support import SHARED, reference


def constant(X, y, b):
    return closed.log_likelihood(y, lambda *_: expit(b[0]), never_seen=np.exp(b[1:]))


def by_time(X, y, b):
    p = expit(b[:-1] - 2)  # from a chance of a half, the search fails on the iguanas
    return closed.log_likelihood(y, lambda i, j, *_: p[j], never_seen=np.exp(b[-1:]))


def behaviour(X, y, b):
    p = expit(b[:2])
    return closed.log_likelihood(y, lambda i, j, m, k: p[m], never_seen=np.exp(b[2:]))


def classes(X, y, b):
    p, male = expit([b[0], b[1] + 1]), (X["sex"] == "male").to_numpy() * 1
    shares, unseen = softmax([0, b[2]]), np.exp([b[3], b[3]])
    return closed.log_likelihood(y, lambda i, j, m, k: p[k], shares, male, unseen)


def classes_by_time(X, y, b):
    p, shares = expit(b[:6, None] + [0, b[6] + 1]), softmax([0, b[7]])
    unseen = np.exp(b[8:])
    return closed.log_likelihood(y, lambda i, j, m, k: p[j, k], shares, None, unseen)


def huggins(X, y, b):
    own = b[7] * X["male"].to_numpy()
    return closed.log_likelihood(y, lambda i, j, m, k: expit(b[j] + b[6] * m + own[i]))


def emigration(X, y, b):
    p, *between = expit([b[4], b[5], b[6], b[-1]])
    parts = [4] * 4, lambda *_: between, lambda *_: p, np.ones(3)
    return robust.log_likelihood(y, *parts, never_seen=np.exp(b[None, :4]))


PLAIN = [constant, by_time, behaviour, classes, classes_by_time, huggins]
PLAIN += [emigration] * 2


def compare(mark, plain):
    X, y = read_inp(SHARED / "data/histories" / mark["file"], **mark["read_inp"])
    estimator, cells = getattr(skpop, mark["estimator"])(**mark["model"]), y.to_numpy()
    ours, start = seconds(lambda: estimator.fit(X, y)), time.process_time()
    found = minimize(lambda b: -plain(X, cells, b), np.zeros(mark["n_parameters"]))
    theirs = time.process_time() - start
    assert abs(estimator.log_likelihood_ + found.fun) < 1e-3
    compare_speed(f"{mark['file']}, {mark['model']}", ours, "plain", theirs, 30)

    def set_up():
        return estimator._model_class(estimator._read(X, y), estimator._settings())

    print(
        f"  Reading the data and formulas takes {seconds(set_up) * 1e3:.1f} ms of it."
    )


def many_animals(estimator, y):
    """Time the pass over the animals that finds their histories, and then the rest."""
    for n in (10_000, 1_000_000):
        rows = y.iloc[:n]

        def read(rows=rows):
            data = estimator._read(None, rows)
            return estimator._model_class(data, estimator._settings())

        model = read()
        print(
            f"{type(estimator).__name__}, {n:,} animals: reading "
            f"{seconds(read, 1) * 1e3:,.0f} ms, then {seconds(model.solve) * 1e3:.1f} "
            f"ms in {peak_megabytes(model.solve):.2f} MB"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", skpop.exceptions.FitWarning)
    if SHARED.exists():
        fits = reference("mark_captures.json")
        fits = [fit for fit in fits if fit["estimator"] != "CormackJollySeber"]
        for mark, plain in zip(fits, PLAIN, strict=True):
            compare(mark, plain)
    else:
        print("The real data are not in ../shared, so those fits are skipped.")
    many_animals(
        skpop.ClosedCapture(detection="~ time"),
        make_closed_captures(n_animals=1_200_000, random_state=0).y,
    )
    many_animals(
        skpop.RobustDesign(emigration="~ 1"),
        make_emigration(n_animals=700_000, random_state=0).y,
    )
