"""What `OnlineBMA` takes, and what it refuses."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse

from streambma import InputError, NotReadyError, OnlineBMA, SettingsError
from streambma.library import early
from tests.library.examples import METHODS, SMALL, arrays, frame, learn_in_batches, numbers

X, Y = frame()


def with_cell(column, value, dtype=object):
    changed = X[:20].astype({column: dtype})
    changed.loc[7, column] = value
    return changed


def test_a_frames_names_are_kept_and_its_columns_are_matched_by_name():
    bma, shuffled = OnlineBMA().fit(X[:200], Y[:200]), X[["noise", "practice", "device"]]
    bma.partial_fit(shuffled[200:], Y[200:])
    assert bma.feature_names_in_.tolist() == list(bma.posterior().terms) == list(X.columns)
    assert bma.posterior().columns[2:4] == ("device[phone]", "device[tablet]")
    assert numbers(bma, shuffled) == pytest.approx(numbers(OnlineBMA().fit(X, Y), X))
    assert not hasattr(bma.fit(*arrays()), "feature_names_in_")


def test_the_order_of_columns_moves_no_pip():
    backwards = OnlineBMA().fit(X[X.columns[::-1]], Y).posterior()
    assert backwards.pips == pytest.approx(OnlineBMA().fit(X, Y).posterior().pips, abs=1e-7)


@pytest.mark.parametrize(
    "given",
    [
        X.to_numpy(),
        X.to_numpy().tolist(),
        X.astype({"device": "category"}),
        X.astype({"device": object}),
        X.convert_dtypes(),
        X.set_axis([5, 3, 1], axis=1),
        X.set_axis(np.arange(400)[::-1]),
        pa.Table.from_pandas(X),
    ],
    ids=["array", "lists", "category", "object", "nullable", "unnamed", "index", "arrow"],
)
def test_every_form_of_the_same_table_gives_the_same_numbers(given):
    found, expected = numbers(OnlineBMA().fit(given, Y), given), numbers(OnlineBMA().fit(X, Y), X)
    assert list(found.values()) == list(expected.values())


def test_the_first_level_is_the_reference_whether_named_or_from_a_category():
    order = ["phone", "tablet", "laptop"]
    named = OnlineBMA(levels={"device": order}).fit(X, Y)
    assert named.posterior().columns[2:4] == ("device[tablet]", "device[laptop]")
    typed = X.astype({"device": pd.CategoricalDtype(order)})
    assert numbers(OnlineBMA().fit(typed, Y), X) == numbers(named, X)


def test_codes_are_a_factor_once_named_whatever_their_type():
    codes = X.assign(device=X["device"].map({"laptop": 1, "phone": 2, "tablet": 3}))
    bma = OnlineBMA(levels={"device": np.float32([1, 2, 3])}).fit(codes, Y)
    assert bma.posterior().pips == OnlineBMA().fit(X, Y).posterior().pips
    assert np.array_equal(bma.predict_proba(codes.astype(float)), bma.predict_proba(codes))


@pytest.mark.parametrize("method", METHODS)
def test_one_row_batches_each_with_one_level_equal_one_batch(method):
    x, y = frame(150)
    x.loc[:99, "device"] = x["device"].replace("laptop", "tablet")  # the reference comes late
    by_row = learn_in_batches(OnlineBMA(method, **SMALL), x, y, range(150))
    assert numbers(by_row, x) == pytest.approx(numbers(OnlineBMA(method, **SMALL).fit(x, y), x))
    assert by_row.predict_interval(x[4:5]) == pytest.approx(by_row.predict_interval(x)[4:5])


def test_a_new_level_is_refused_once_the_early_rows_are_gone(monkeypatch):
    monkeypatch.setattr(early, "MAX_ROWS", 400)
    bma = OnlineBMA().fit(X, Y).partial_fit(with_cell("device", "watch"), Y[:20])
    assert "device[watch]" in bma.posterior().columns
    with pytest.raises(InputError, match=r"row 7 of X has 'desk' .* name every level"):
        bma.partial_fit(with_cell("device", "desk"), Y[:20])


BAD_X = {
    "unknown level": (with_cell("device", "watch"), "row 7 of X has 'watch' for the factor"),
    "no level": (with_cell("device", None), "row 7 of X has no value for the factor 'device'"),
    "nan level": (with_cell("device", np.nan), "row 7 of X has no value"),
    "NA level": (with_cell("device", pd.NA), "row 7 of X has no value"),
    "nan": (with_cell("noise", np.nan, float), "row 7 of X has nan for 'noise'"),
    "None": (with_cell("noise", None), "row 7 of X has nan for 'noise'"),
    "NA": (with_cell("noise", pd.NA), "'noise' holds a value that is missing"),
    "nullable": (with_cell("noise", pd.NA, "Float64"), "'noise'"),
    "infinity": (with_cell("noise", -np.inf, float), "row 7 of X has -inf for 'noise'"),
    "1e300": (with_cell("noise", 1e300, float), r"row 7 of X has 1e\+300 for 'noise'"),
    "10**400": (with_cell("noise", 10**400), "'noise' holds a value that is missing, too large"),
    "typo": (with_cell("noise", "1o"), "'noise' must hold numbers"),
    "times": (X[:20].assign(noise=pd.Timestamp(0)), "'noise' must hold numbers"),
    "missing predictor": (X[:20].drop(columns="noise"), r"lacks \['noise'\]"),
    "further predictor": (X[:20].assign(age=1), r"adds \['age'\]"),
    "name twice": (X[:20].set_axis(["noise", "device", "noise"], axis=1), "the same name"),
    "narrow": (X[:20].to_numpy()[:, :2], "X has 2 features"),
    "one dimension": (X["noise"][:20], "two dimensions"),
    "ragged": ([[1, "phone", 2], [1]], "differ in length"),
    "sparse": (scipy.sparse.eye(20, 3), "toarray"),
    "masked": (np.ma.masked_equal(X[:20].to_numpy(), "phone"), "masked values"),
}


@pytest.mark.parametrize("case", BAD_X)
def test_a_bad_batch_is_refused_whole_and_leaves_no_trace(case):
    bad, message = BAD_X[case]
    # Levels with these names must not swallow missing values.
    levels = {"device": ["laptop", "phone", "tablet", "None", "nan", "<NA>"]}
    bma = OnlineBMA(levels=levels).fit(X[:300], Y[:300])
    with pytest.raises(InputError, match=message):
        bma.partial_fit(bad, Y[:20])
    with pytest.raises(InputError, match=message):
        bma.predict_proba(bad)
    bma.partial_fit(X[300:], Y[300:])
    assert numbers(bma, X) == pytest.approx(numbers(OnlineBMA(levels=levels).fit(X, Y), X))


def test_a_refused_batch_adds_no_level():
    bma, new = OnlineBMA().fit(X, Y), with_cell("device", "watch")
    with pytest.raises(InputError, match="row 0 of y is 2,"):
        bma.partial_fit(new, [2] * 20)
    with pytest.raises(InputError, match="'watch'"):
        bma.predict(new)
    assert numbers(bma, X) == numbers(OnlineBMA().fit(X, Y), X)


def test_a_typo_does_not_turn_numbers_into_a_factor():
    with pytest.raises(InputError, match="'noise' mixes text, such as '1o', with other values"):
        OnlineBMA().fit(with_cell("noise", "1o"), Y[:20])


def test_a_column_of_identifiers_is_refused_by_name():
    with pytest.raises(InputError, match="'id' alone has 399"):
        OnlineBMA().fit(X.assign(id=[f"row {i}" for i in range(400)]), Y)


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_batch_changes_nothing_but_cannot_be_the_first(method):
    bma = OnlineBMA(method, **SMALL)
    with pytest.raises(InputError, match="no rows"):
        bma.fit(X[:0], Y[:0])
    before = numbers(bma.fit(X, Y), X)
    assert numbers(bma.partial_fit(X[:0], Y[:0]), X) == before
    assert bma.predict_proba(X[:0]).shape == bma.predict_interval(X[:0]).shape == (0, 2)


@pytest.mark.parametrize("pair", [(False, True), (0.0, 1.0), (-1, 1), ("no", "yes")], ids=str)
def test_the_later_label_in_sorted_order_is_the_one_that_is_modelled(pair):
    labels = np.array(pair)[Y.astype(int)]
    bma = OnlineBMA().partial_fit(X[:1], labels[:1], pair[::-1]).partial_fit(X[1:], labels[1:])
    plain = OnlineBMA().fit(X, Y)
    assert bma.classes_.tolist() == list(pair)
    assert numbers(bma, X) == pytest.approx(numbers(plain, X))
    assert np.array_equal(bma.predict(X) == pair[1], plain.predict(X))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([0, 1, np.nan], "NaN"),
        ([0, 1, None], "missing value"),
        (pd.array([True, False, None]), "missing value"),
        (np.ma.masked_equal([0, 1, 1], 0), "masked"),
        ([0, 1, 2], "3 labels"),
        ([0.2, 0.7, 0.2], "continuous"),
        (["yes"] * 3, "only one class, 'yes'"),
        ([0, 1], "3 rows"),
    ],
)
def test_bad_answers_are_refused_and_nothing_is_fitted(y, message):
    bma = OnlineBMA()
    with pytest.raises(InputError, match=message):
        bma.fit(X[:3], y)
    with pytest.raises(NotReadyError, match="not fitted"):
        bma.posterior()


def test_the_classes_cannot_change():
    with pytest.raises(InputError, match=r"classes must stay \[0, 1\]"):
        OnlineBMA().partial_fit(X[:1], [1]).partial_fit(X[:1], [1], classes=[1, 2])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"method": "online"}, "method must be one of"),
        ({"always": None}, "always cannot be None"),
        ({"always": ["practise"]}, "did you mean 'practice'"),
        ({"beta_binomial": 2}, "beta_binomial cannot be 2"),
        ({"log_f": 4}, "log_f cannot be 4"),
        ({"normal": {"noise": 1}}, "normal cannot be"),
        ({"levels": ["device"]}, "levels must be a dict"),
        ({"levels": {"devise": ["a"]}}, "'devise', which is not a column"),
        ({"levels": {"device": {"laptop", "phone", "tablet"}}}, "must be a list"),
        ({"levels": {"device": "phone"}}, "must be a list"),
        ({"levels": {"device": []}}, "must be a list"),
        ({"levels": {"device": ["phone", np.nan]}}, "without missing values"),
    ],
)
def test_a_bad_parameter_is_named(parameters, message):
    with pytest.raises(SettingsError, match=message):
        OnlineBMA(**parameters).fit(X, Y)
