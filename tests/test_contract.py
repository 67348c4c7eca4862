"""Every estimator keeps the whole contract."""

import copy
import gc
import inspect
import pickle
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags

import skpop
from skpop import AICSelector, bootstrap, goodness_of_fit
from skpop._base.estimator import Estimator
from tests import cases

COLUMNS = ["estimate", "se", "lower", "upper"]
SIGNATURES = {
    "NMixture": "abundance='~ 1', detection='~ 1', mixture='poisson', "
    "max_abundance=None",
    "DynamicNMixture": "abundance='~ 1', detection='~ 1', dynamics='constant', "
    "recruitment='~ 1', survival='~ 1', growth_rate='~ 1', capacity='~ 1', "
    "immigration=None, mixture='poisson', secondaries=None, max_abundance=None",
    "Popan": "survival='~ 1', detection='~ 1', entry='~ time', groups=None, "
    "intervals=None, occasions=None, tie_detection='auto', likelihood='full', "
    "heterogeneity=None, never_seen=None",
    "CormackJollySeber": "survival='~ 1', detection='~ 1', groups=None, "
    "intervals=None, occasions=None, heterogeneity=None",
    "ClosedCapture": "detection='~ 1', groups=None, occasions=None, "
    "heterogeneity=None, likelihood='full', never_seen=None",
    "RobustDesign": "survival='~ 1', detection='~ 1', emigration=None, stay_away=None, "
    "secondaries=None, groups=None, intervals=None, occasions=None, "
    "heterogeneity=None, likelihood='full'",
    "NestAbundance": "survival='~ 1', detection='~ 1', initiation='gaussian', "
    "phenology='~ 1', initiation_sd='~ 1', stages=None, laying_interval=1, "
    "searches=None, groups=None, area=None, likelihood='full', "
    "seasons='auto', days=None",
    "NestSurvival": "survival='~ 1', stages=None, groups=None, seasons='auto', "
    "days=None",
    "ResidentAbundance": "survival='~ 1', detection='~ 1', arrivals='~ time', "
    "secondaries=None, groups=None, intervals=None, heterogeneity='normal', "
    "min_residence=None",
    "TransientJackknife": "survival='~ 1', transience='~ time', detection='~ 1', "
    "secondaries=None, groups=None, intervals=None, order='select', "
    "min_residence=None, method='jackknife', occasions=None",
}


@pytest.fixture(params=cases.NAMES)
def name(request):
    return request.param


@pytest.fixture
def case(name):
    return cases.study(name)


@pytest.fixture
def model(name):
    return cases.fitted(name)


def test_every_public_estimator_is_held_to_it():
    classes = [
        v for v in (getattr(skpop, n) for n in skpop.__all__) if inspect.isclass(v)
    ]
    assert {c.__name__ for c in classes if issubclass(c, Estimator)} == {*cases.NAMES}


def test_the_constructor_takes_keywords_and_only_stores_them(name):
    estimator = getattr(skpop, name)
    arguments = inspect.signature(estimator).parameters.values()
    assert all(argument.kind is argument.KEYWORD_ONLY for argument in arguments)
    written = ", ".join(f"{a.name}={a.default!r}" for a in arguments)
    assert written == SIGNATURES[name] + ", fixed=None, alpha=0.0"
    assert f"class {name}(" in inspect.getsource(estimator)
    anything = {argument.name: object() for argument in arguments}
    assert vars(estimator(**anything)) == anything


def test_tags_and_features(name, case, model):
    assert not is_classifier(model) and is_regressor(model) == (name == "NMixture")
    assert get_tags(model).target_tags.required and get_tags(model).input_tags.allow_nan
    assert list(model.feature_names_in_) == list(case.X.columns)
    assert model.n_features_in_ == case.X.shape[1]


def test_nothing_is_offered_before_a_fit_or_after_a_failed_one(case):
    failed = case.fit()
    with pytest.raises(ValueError, match="Did you mean"):
        failed.set_params(**{case.formula: case.covariate + "e"}).fit(case.X, case.y)
    for estimator in (clone(case.estimator), failed):
        for call in (estimator.predict, estimator.summary, estimator.simulate):
            with pytest.raises(NotFittedError):
                call()
        assert not hasattr(estimator, "coef_")


def test_a_fit_neither_changes_its_input_nor_depends_on_it_later(case, model):
    X, y = case.X.copy(), case.y.copy()
    estimator = clone(case.estimator)
    arguments = copy.deepcopy(estimator.get_params())
    assert estimator.fit(X, y) is estimator
    assert X.equals(case.X) and y.equals(case.y)
    np.testing.assert_equal(estimator.get_params(), arguments)
    X.iloc[:], y.iloc[:] = X.iloc[::-1].to_numpy(), y.iloc[[0] * len(y)].to_numpy()
    estimator.set_params(**{case.formula: "~ 1"})
    np.testing.assert_array_equal(estimator.predict(), model.predict())


def test_the_coefficients_and_their_summary(case, model):
    table = model.summary()
    assert list(table.columns) == [*COLUMNS, "z", "p_value"]
    assert table.index.names == ["parameter", "term"]
    assert {(case.formula, "Intercept"), (case.formula, case.covariate)} <= {
        *table.index
    }
    assert all(
        table.index.equals(i) for i in (model.coef_.index, *model.covariance_.axes)
    )
    np.testing.assert_allclose(table["estimate"], model.coef_)
    np.testing.assert_allclose(table["se"] ** 2, np.diag(model.covariance_))
    assert "..." not in str(table) and "p_value" in str(table)


def test_the_information_criteria(model):
    k, n = model.n_parameters_, model.n_effective_
    assert model.converged_ is True
    assert model.aic_ == pytest.approx(2 * k - 2 * model.log_likelihood_)
    assert model.aicc_ == pytest.approx(model.aic_ + 2 * k * (k + 1) / (n - k - 1))


def test_each_quantity_has_its_index_whatever_the_formula(case, model):
    simpler = case.fit(**{case.formula: "~ 1"})
    assert set(case.quantities) == set(cases.quantities(model))
    for quantity, levels in case.quantities.items():
        table = model.estimate(quantity)
        assert list(table.columns) == COLUMNS
        assert table.index.names == levels
        assert table.index.equals(simpler.estimate(quantity).index)
        assert levels != [None] or list(table.index) == ["all"]


def test_intervals_are_honest_and_follow_the_level(case, model):
    for quantity in case.quantities:
        wide, narrow = (model.estimate(quantity, level=v) for v in (0.95, 0.5))
        order = [wide.lower, narrow.lower, wide.estimate, narrow.upper, wide.upper]
        assert (np.diff(order, axis=0) > 0).all(), quantity
        assert wide["lower"].min() >= 0
        assert quantity not in cases.PROBABILITIES or wide["upper"].max() <= 1
    with pytest.raises(ValueError, match=r"between 0 and 1, such as 0\.95"):
        model.estimate(case.predicted, level=95)


def test_a_population_is_never_below_the_number_seen(name, case, model):
    seen = len(case.y)
    if name == "NMixture":
        seen = case.y.max(axis=1).sum()
    if name == "DynamicNMixture":
        seen = case.y.T.groupby(level=0).max().sum(axis=1)
    if name in ("TransientJackknife", "ResidentAbundance"):
        seen = (case.y.T.groupby(level=0).sum() > 1).sum(axis=1)
    if name == "RobustDesign":
        seen = case.y.T.groupby(level=0).max().sum(axis=1)
    if "total" in case.quantities:
        assert (model.estimate("total", level=1 - 1e-12)["lower"] >= seen).all()
    else:
        assert name in ("NestSurvival", "CormackJollySeber")


def test_an_unknown_quantity_gets_the_list(case, model):
    with pytest.raises(ValueError, match=f"no quantity 'N'.*'{case.predicted}'"):
        model.estimate("N")
    with pytest.raises(ValueError, match="built-in variables"):
        model.estimate(case.predicted, at={"moon": [1]})


def test_predict_gives_the_estimates_and_one_row_as_among_many(case, model):
    for X in (None, case.X):
        predicted = model.predict(X)
        assert type(predicted) is np.ndarray
        expected = model.estimate(case.predicted, X)["estimate"]
        np.testing.assert_allclose(predicted.ravel(), expected)
    assert len(predicted) == len(case.X)
    np.testing.assert_allclose(model.predict(case.X.iloc[[-3]]), predicted[[-3]])


def test_the_rows_of_x_take_the_place_of_sites_or_groups(name, case, model):
    rows = case.X.iloc[[0, -1]].set_axis(["first", "last"])
    summed = {*cases.OF_ALL_ROWS, *["growth"] * (name == "DynamicNMixture")}
    for quantity in set(case.quantities) - summed:
        labels = model.estimate(quantity, rows).index.get_level_values(0)
        assert list(labels.unique()) == ["first", "last"], quantity


@pytest.mark.parametrize(
    "name",
    ["Popan", "ClosedCapture", "RobustDesign", "NestAbundance", "TransientJackknife"],
)
def test_the_total_of_some_rows_is_that_of_their_groups(case, model):
    rows = case.X.iloc[[0, 0]]
    for source in (model, bootstrap(model, n_resamples=4, random_state=0)):
        own = source.estimate(case.predicted, rows[:1])
        np.testing.assert_allclose(source.estimate("total", rows), own)


@pytest.mark.parametrize(
    "name",
    [
        *cases.COUNT_MODELS,
        "Popan",
        "CormackJollySeber",
        "ClosedCapture",
        "RobustDesign",
        "TransientJackknife",
    ],
)
def test_score_refuses_columns_in_another_order(case, model):
    with pytest.raises(ValueError, match=r"fitted (order|periods)"):
        model.score(case.X, case.y.iloc[:, ::-1])


@pytest.mark.parametrize("name", ["Popan", "RobustDesign", "TransientJackknife"])
def test_at_selects_occasions_by_time_or_trend(model):
    resampled = bootstrap(model, n_resamples=3, random_state=0)
    for source in (model, resampled):
        for quantity in ("abundance", "survival", "detection"):
            second = source.estimate(quantity).xs(2, level=1, drop_level=False)
            for at in ({"time": 2}, {"trend": 1}):
                pd.testing.assert_frame_equal(source.estimate(quantity, at=at), second)


def test_a_column_of_x_is_never_silently_passed_over(name, case, model):
    rows = case.X.head(2)
    with pytest.raises(ValueError, match="case-sensitive"):
        model.estimate(
            case.formula, rows.rename(columns={case.covariate: case.covariate.upper()})
        )
    visited = "ClosedCapture", "RobustDesign", "ResidentAbundance"
    formula = "detection" if name in (*cases.COUNT_MODELS, *visited) else "survival"
    apart = "caught_last", "hidden_class"
    builtin = [b for b in model._model_class.builtins if b not in apart][-1]
    with pytest.raises(ValueError, match="set through at"):
        case.fit(**{formula: builtin}).estimate(formula, rows.assign(**{builtin: 1}))


def test_score_is_a_weighted_mean_over_rows(case, model):
    picked = np.linspace(0, len(case.y) - 1, 12).astype(int)
    weights = np.arange(12) % 3 + 1
    rows = np.repeat(picked, weights)
    weighted = model.score(case.X.iloc[picked], case.y.iloc[picked], weights)
    assert type(weighted) is float
    assert weighted == pytest.approx(model.score(case.X.iloc[rows], case.y.iloc[rows]))
    assert weighted < 0


def test_frequencies_equal_repeated_rows_where_fit_takes_them(name, case):
    takes = "sample_weight" in inspect.signature(case.estimator.fit).parameters
    assert takes == (name not in (*cases.COUNT_MODELS, "NestAbundance"))
    if takes:
        weights = np.arange(len(case.y)) % 3
        rows = np.repeat(np.arange(len(weights)), weights)
        weighted = clone(case.estimator).fit(case.X, case.y, sample_weight=weights)
        repeated = clone(case.estimator).fit(case.X.iloc[rows], case.y.iloc[rows])
        assert weighted.aicc_ == pytest.approx(repeated.aicc_)
        pd.testing.assert_frame_equal(
            weighted.estimate(case.predicted), repeated.estimate(case.predicted)
        )


def test_simulate_gives_what_fit_takes(name, case, model):
    X, y = model.simulate(random_state=1)
    assert y.equals(model.simulate(random_state=1)[1])
    assert not y.equals(model.simulate(random_state=2)[1])
    assert list(X.columns) == list(case.X.columns)
    table = clone(case.estimator).fit(X, y).summary()
    assert (abs(table["estimate"] - model.coef_) < 5 * table["se"]).all()
    if name not in cases.COUNT_MODELS:
        with pytest.raises(ValueError, match="takes no new rows"):
            model.simulate(case.X)


def test_rows_in_another_order_are_refused(case):
    with pytest.raises(ValueError, match="same labels in a different order"):
        clone(case.estimator).fit(case.X, case.y[::-1])


def test_a_pipeline_is_estimated_in_raw_units(case, model):
    scaler = make_column_transformer(
        (StandardScaler(), [case.covariate]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    pipeline = make_pipeline(scaler, clone(case.estimator)).fit(case.X, case.y)
    for X in (None, case.X.head(3)):
        pd.testing.assert_frame_equal(
            skpop.estimate(pipeline, case.formula, X), model.estimate(case.formula, X)
        )


def test_cross_validation_ranks_formulas(case):
    grid = {case.formula: ["~ 1", f"~ {case.covariate}"]}
    folds = KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(case.estimator, grid, cv=folds, error_score="raise")
    scores = search.fit(case.X, case.y).cv_results_["mean_test_score"]
    assert np.isfinite(scores).all() and scores[0] != scores[1]


def test_the_selector_and_the_bootstrap_serve_every_quantity(case, model):
    grid = {case.formula: ["~ 1", f"~ {case.covariate}"]}
    search = AICSelector(case.estimator, grid).fit(case.X, case.y)
    weights = search.results_.set_index(case.formula)["weight"][grid[case.formula]]
    models = case.fit(**{case.formula: "~ 1"}), model
    result = bootstrap(search, n_resamples=4, random_state=0)
    for quantity in case.quantities:
        expected = weights.values @ [m.estimate(quantity)["estimate"] for m in models]
        np.testing.assert_allclose(search.estimate(quantity)["estimate"], expected)
        if quantity != "latent_abundance":
            table = result.estimate(quantity)
            np.testing.assert_allclose(table["estimate"], expected)
            assert (table["se"] > 0).all(), quantity


def test_the_bootstraps_spread_is_the_delta_methods(case, model):
    result = bootstrap(model, n_resamples=40, random_state=0)
    rows = case.X.head(3)
    ratio = (
        result.estimate(case.formula, rows).se / model.estimate(case.formula, rows).se
    )
    # Forty resamples give a standard error to within 11 %.
    assert ratio.between(0.6, 1.5).all()


def test_the_fit_test(model):
    result = goodness_of_fit(model, n_resamples=9, random_state=0)
    assert 0 < result.p_value <= 1 and 0.3 < result.c_hat < 3
    assert {"statistic", "p_value"} <= set(result.table.columns)


def test_a_pickle_gives_the_same_figures(case, model):
    restored = pickle.loads(pickle.dumps(model))
    for quantity in case.quantities:
        pd.testing.assert_frame_equal(
            restored.estimate(quantity), model.estimate(quantity)
        )


def test_labels_reach_a_notebook_as_plain_text(case):
    label = "<blink>&amp;"
    X = case.X.rename(columns={case.covariate: label})
    estimator = clone(case.estimator).set_params(**{case.formula: f"`{label}`"})
    search = AICSelector(estimator, {}).fit(X, case.y)
    for shown in (
        estimator,
        search,
        search.best_estimator_,
        search.best_estimator_.summary(),
    ):
        tags, texts, parser = [], [], HTMLParser()
        parser.handle_starttag = lambda tag, attributes, tags=tags: tags.append(tag)
        parser.handle_data = texts.append
        parser.feed(shown._repr_html_())
        assert "blink" not in tags
        assert label in "".join(texts)


def test_a_fit_is_freed_without_the_cycle_collector(case):
    # Arrays do not prompt a collection, so a loop of large fits would pile them up.
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        fitted = case.fit()
        for quantity in case.quantities:
            fitted.estimate(quantity, interval="wald")
        del fitted
        gc.collect()
        left = {str(type(item)) for item in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not [kind for kind in left if "skpop" in kind]
