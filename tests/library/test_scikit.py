"""`OnlineBMA` among scikit-learn's tools."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from streambma import InputError, NotReadyError, OnlineBMA
from tests.broker.rig import ROOT
from tests.library.examples import METHODS, arrays, frame, numbers

# docs/reference/library.md lists these. The two tests that follow hold what happens instead.
DIFFERENCES = {
    "check_dtype_object": "it wants a TypeError for a dict in X, and any bad cell is an InputError",
    "check_supervised_y_2d": "it wants a scikit-learn warning for a y of one column",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimator OnlineBMA does not inherit")
@pytest.mark.parametrize("method", METHODS)
def test_it_passes_scikit_learns_own_checks(method):
    bma = OnlineBMA(method, max_size=2, draws=100)
    results = check_estimator(bma, on_fail=None, on_skip=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert failed.keys() == DIFFERENCES.keys(), failed
    assert sum(result["status"] == "passed" for result in results) > 45


def test_an_object_array_of_numbers_is_learnt_and_any_other_cell_is_an_input_error():
    x, y = arrays()
    cells = x.astype(object)
    assert numbers(OnlineBMA().fit(cells, y), cells) == numbers(OnlineBMA().fit(x, y), x)
    cells[0, 1] = {"a": 1}
    with pytest.raises(InputError, match="'x1' holds a value"):
        OnlineBMA().fit(cells, y)


def test_a_y_of_one_column_is_taken_as_it_is():
    x, y = arrays()
    assert numbers(OnlineBMA().fit(x, y[:, None]), x) == numbers(OnlineBMA().fit(x, y), x)


def test_a_pipeline_passes_names_and_factors_through_and_scaling_moves_no_pip():
    x, y = frame()
    scale = ColumnTransformer(
        [("scale", StandardScaler(), ["practice", "noise"])],
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    pipeline = make_pipeline(scale, OnlineBMA()).set_output(transform="pandas").fit(x, y)
    plain = OnlineBMA().fit(x, y)
    assert pipeline[-1].posterior().pips == pytest.approx(plain.posterior().pips, abs=1e-10)
    assert pipeline.predict_proba(x) == pytest.approx(plain.predict_proba(x), abs=0.002)
    assert pipeline.score(x, y) == np.mean(pipeline.predict(x) == y) > 0.65


def test_a_clone_has_the_parameters_and_nothing_learnt():
    bma = OnlineBMA(always=["noise"], levels={"device": ["tablet", "phone", "laptop"]})
    twin = clone(bma.fit(*frame()))
    assert is_classifier(twin)
    assert twin.get_params() == bma.get_params()
    with pytest.raises(NotFittedError, match="call fit") as caught:
        twin.posterior()
    assert isinstance(caught.value, NotReadyError)


def test_cross_validation_scores_it_as_well_as_a_regression_on_the_true_terms():
    x, y = arrays(1000)
    for scoring in ("roc_auc", "neg_log_loss"):
        ours = cross_val_score(OnlineBMA(), x, y, cv=3, scoring=scoring)
        true = cross_val_score(LogisticRegression(C=1e9), x[:, :2], y, cv=3, scoring=scoring)
        assert ours == pytest.approx(true, abs=0.003)


def test_a_grid_search_finds_the_size_that_the_data_need():
    grid = {"max_size": [0, 1, 2], "method": ["shared", "offline"]}
    search = GridSearchCV(OnlineBMA(), grid, scoring="neg_log_loss", cv=3, error_score="raise")
    assert search.fit(*frame(600)).best_params_["max_size"] == 2
    assert search.best_estimator_.posterior().median_model == ("practice", "device")


def test_it_loads_neither_scikit_learn_nor_pandas_nor_kafka():
    program = """
import sys, streambma
try:
    streambma.OnlineBMA().predict([[1]])
except streambma.NotReadyError:
    streambma.OnlineBMA().partial_fit([[1]], [0])
    print({"sklearn", "pandas", "confluent_kafka"} & sys.modules.keys())
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "set()\n", done.stderr
