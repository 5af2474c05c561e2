"""The numbers that `OnlineBMA` gives."""

import doctest
from itertools import combinations

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, softmax

from streambma import NotReadyError, OnlineBMA, SeparationError, SettingsError
from streambma.library import online
from tests.fuzzing import SEEDED
from tests.library.examples import METHODS, SMALL, arrays, frame, learn_in_batches, numbers

X, Y = frame()
each_method = pytest.mark.parametrize("method", METHODS)


def statsmodels_fit(terms):
    formula = " + ".join(["correct ~ 1", *terms])
    return smf.logit(formula, X.assign(correct=Y.astype(int))).fit(disp=False)


def by_our_names(series):
    return {n.replace("[T.", "[").replace("Intercept", "intercept"): v for n, v in series.items()}


def test_the_docstrings_example_runs():
    results = doctest.testmod(online)
    assert (results.failed, results.attempted > 0) == (0, True)


@each_method
def test_without_a_prior_every_number_is_that_of_statsmodels(method):
    # per-model is exact only on its first batch.
    bma = OnlineBMA(method, coefficient_prior="none", first_batch=400, draws=20_000)
    posterior = learn_in_batches(bma, X, Y, [1, 50]).posterior()
    fits = {t: statsmodels_fit(t) for size in range(4) for t in combinations(X.columns, size)}
    weights = dict(zip(fits, softmax([-fit.bic / 2 for fit in fits.values()]), strict=True))
    pips = {term: sum(w for terms, w in weights.items() if term in terms) for term in X.columns}
    assert posterior.pips == pytest.approx(pips, abs=1e-9)

    for model in posterior.models[:3]:
        fit, ours = fits[model.terms], model.coefficients
        assert model.bic == pytest.approx(fit.bic, abs=1e-8)
        assert model.probability == pytest.approx(weights[model.terms], abs=1e-9)
        ends = fit.conf_int(0.1)
        columns = {
            "median": fit.params,
            "standard_error": fit.bse,
            "lower": ends[0],
            "upper": ends[1],
        }
        for field, expected in columns.items():
            found = {name: getattr(beta, field) for name, beta in ours.items()}
            assert found == pytest.approx(by_our_names(expected), abs=1e-7)

    # The averaged predictive distribution, by quadrature over each model's normal log odds.
    z = np.linspace(-6, 6, 2001)
    masses = np.outer(list(weights.values()), softmax(-z * z / 2))
    means, intervals = bma.predict_proba(X[:5])[:, 1], bma.predict_interval(X[:5])
    for row in range(5):
        logits = [fit.get_prediction(X[row : row + 1], which="linear") for fit in fits.values()]
        chances = expit([logit.predicted[0] + logit.se[0] * z for logit in logits])
        assert means[row] == pytest.approx((masses * chances).sum(), abs=0.001)
        below = [masses[chances < end].sum() for end in intervals[row]]
        assert below == pytest.approx([0.05, 0.95], abs=0.004)


@each_method
@settings(SEEDED, max_examples=12)
@given(seed=st.integers(0, 99), cuts=st.lists(st.integers(1, 449), max_size=8), fades=st.booleans())
def test_batching_and_asking_change_nothing(method, seed, cuts, fades):
    x, y = frame(450, seed)
    parameters = SMALL | {"half_life": 200 if fades and method != "per-model" else None}
    whole, batched = OnlineBMA(method, **parameters).fit(x, y), OnlineBMA(method, **parameters)
    learn_in_batches(batched, x[:100], y[:100], [cut for cut in cuts if cut < 100]).predict(x[:1])
    learn_in_batches(batched, x[100:], y[100:], [cut - 100 for cut in cuts if cut > 100])
    for settled in (True, False):
        expected = numbers(whole, x, settled=settled)
        assert numbers(batched, x, settled=settled) == pytest.approx(expected, abs=1e-9)
    assert sum(batched.posterior().probabilities().values()) == pytest.approx(1)


@each_method
def test_units_and_origins_move_no_pip_and_no_prediction(method):
    x, y = arrays()
    moved = x * [1e6, 1, 1e-6] + [0, 1.7e9, 0]
    plain, other = OnlineBMA(method).fit(x, y), OnlineBMA(method).fit(moved, y)
    assert other.posterior().pips == pytest.approx(plain.posterior().pips, abs=1e-9)
    assert other.predict_interval(moved) == pytest.approx(plain.predict_interval(x), abs=2e-7)


@each_method
def test_twins_sums_and_constants_are_named_and_do_no_harm(method):
    x = X.assign(twin=X["practice"], total=X["practice"] + X["noise"], same=7)
    bma = OnlineBMA(method).fit(x, Y)
    pips, warnings = bma.posterior().pips, " ".join(bma.posterior().warnings)
    assert pips["twin"] == pytest.approx(pips["practice"], abs=1e-10)
    assert pips["same"] < 0.05
    assert "told apart: practice, noise, twin, total" in warnings
    assert "nothing is learnt about: same" in warnings
    assert bma.predict_proba(x) == pytest.approx(OnlineBMA().fit(X, Y).predict_proba(X), abs=0.008)


def test_a_column_that_first_varies_late_is_then_learnt():
    x, y = arrays(51_000)
    x[:50_000, 2], x[50_000:, 2] = 0, x[50_000:, 2] + 2 * y[50_000:] - 1
    bma = OnlineBMA().fit(x[:50_000], y[:50_000])
    assert bma.posterior().pips == pytest.approx({"x0": 1, "x1": 1, "x2": 0}, abs=0.005)
    # The BICs of these models lie thousands apart.
    posterior = bma.partial_fit(x[50_000:], y[50_000:]).posterior()
    assert posterior.pips == pytest.approx({"x0": 1, "x1": 1, "x2": 1})


@each_method
def test_separation_is_finite_by_default_and_named_without_a_prior(method):
    x, y = np.arange(1.0, 7)[:, None], [0, 0, 0, 1, 1, 1]
    assert OnlineBMA(method).fit(x, y).predict(x).tolist() == y
    with pytest.raises(SeparationError, match=r"separation .* x0"):
        OnlineBMA(method, coefficient_prior="none").fit(x, y).predict(x)


@each_method
@pytest.mark.parametrize("answer", [0, 1])
def test_answers_that_are_all_alike_give_predictions_on_that_side(method, answer):
    bma = OnlineBMA(method).fit(X, np.full(400, answer))
    assert (bma.predict_proba(X)[:, answer] > 0.9).all()
    assert "every answer so far" in bma.posterior().warnings[0]


@each_method
def test_it_is_not_ready_until_it_has_more_rows_than_columns(method):
    (x, y), bma = arrays(5), OnlineBMA(method)
    for n in range(5):
        with pytest.raises(NotReadyError, match="needs 5 rows" if n else "not fitted"):
            bma.predict_interval(x)
        bma.partial_fit(x[n : n + 1], y[n : n + 1])
    assert np.isfinite(list(numbers(bma, x).values())).all()


def test_a_posterior_is_a_snapshot_and_the_users_arrays_are_not_kept():
    x, y = arrays()
    bma = OnlineBMA().fit(x[:200], y[:200])
    expected, earlier = OnlineBMA().fit(x, y).posterior().pips, bma.posterior()
    best = OnlineBMA().fit(x[:200], y[:200]).posterior().models[0]
    x[:200], y[:200] = 0, 0
    assert bma.partial_fit(x[200:], y[200:]).posterior().pips == pytest.approx(expected)
    assert (earlier.n, earlier.models[0].coefficients) == (200, best.coefficients)


def test_a_level_for_one_call_equals_that_parameter():
    bma = OnlineBMA().fit(X, Y)
    narrow, usual = bma.predict_interval(X, 0.5), bma.predict_interval(X)
    assert np.array_equal(narrow, OnlineBMA(level=0.5).fit(X, Y).predict_interval(X))
    assert ((narrow - usual) * [1, -1] > 0).all()
    with pytest.raises(SettingsError, match="level must be above 0 and below 1, not 90"):
        bma.predict_interval(X, 90)


@each_method
def test_a_new_model_prior_applies_without_learning_again(method):
    chances = {"noise": 0.9}
    bma = OnlineBMA(method).fit(X, Y)
    flat = bma.posterior().pips["noise"]
    bma.set_params(model_prior="bernoulli", inclusion=chances)
    for chances["noise"], odds in ((0.9, 9), (0.2, 0.25)):  # the user's own dict, changed in place
        pip = bma.posterior().pips["noise"]
        assert pip / (1 - pip) == pytest.approx(odds * flat / (1 - flat), rel=1e-10)


@pytest.mark.parametrize(
    "change",
    [
        {"method": "offline"},
        {"half_life": 100},
        {"interactions": ["practice:noise"]},
        {"levels": {"device": ["phone", "laptop", "tablet"]}},
    ],
    ids=str,
)
def test_a_parameter_that_shapes_the_state_needs_a_new_fit(change):
    bma, [name] = OnlineBMA().fit(X, Y).set_params(**change), change
    for use in (bma.posterior, lambda: bma.partial_fit(X[:1].assign(device="watch"), [1])):
        with pytest.raises(SettingsError, match=f"{name} shapes what has been learnt: call fit"):
            use()
    assert numbers(bma.fit(X, Y), X) == numbers(OnlineBMA(**change).fit(X, Y), X)


def test_it_shows_and_checks_its_parameters():
    assert repr(OnlineBMA("offline", always=["a"])) == "OnlineBMA(method='offline', always=['a'])"
    with pytest.raises(SettingsError, match="no parameter 'halflife'"):
        OnlineBMA().set_params(halflife=10)
