"""Check arrays and data frames, and turn them into values and answers."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambma.errors import InputError, SettingsError
from streambma.inference.arrays import Floats
from streambma.inference.terms import MAX_MAGNITUDE, Predictor
from streambma.ingest.columns.names import could_be_ids, names_an_id
from streambma.ingest.convert.faults import UnusableValueError
from streambma.ingest.convert.levels import level, level_name, level_positions
from streambma.ingest.convert.policy import ARRAYS


@dataclass(frozen=True)
class Frame:
    """The columns of an X. `names` is None for an array."""

    names: list[str] | None
    columns: Sequence[NDArray[Any]] | NDArray[Any]
    categories: dict[str, list[Any]]

    @classmethod
    def of(cls, x: Any) -> "Frame":
        if hasattr(x, "toarray"):
            raise InputError("sparse input is not supported: pass X.toarray()")
        if not hasattr(x, "columns"):
            _refuse_masked(x, "X")
            try:
                array = np.asarray(x)
            except ValueError:
                raise InputError("the rows of X differ in length") from None
            if array.ndim != 2:
                raise InputError(
                    f"X must have two dimensions, not {array.ndim}. Reshape your data with "
                    "X.reshape(1, -1) for one row, or X.reshape(-1, 1) for one predictor"
                )
            # A list that mixes text and numbers must not turn its numbers into text.
            return cls(None, (np.asarray(x, object) if array.dtype.kind in "US" else array).T, {})
        # The `columns` of an Arrow table are the data themselves.
        labels = list(x.column_names if hasattr(type(x), "column_names") else x.columns)
        if len(set(map(str, labels))) < len(labels):
            raise InputError("two columns of X have the same name: rename one")
        series = [x[label] for label in labels]
        named = any(isinstance(label, str) for label in labels)
        names = [str(label) if named else f"x{i}" for i, label in enumerate(labels)]
        categories = {
            name: list(column.dtype.categories)
            for name, column in zip(names, series, strict=True)
            if getattr(getattr(column, "dtype", None), "name", "") == "category"
        }
        return cls(names if named else None, [np.asarray(column) for column in series], categories)

    def predictors(self, levels: Mapping[str, Sequence[Any]]) -> tuple[list[Predictor], list[str]]:
        """A predictor for each column, and the names of the factors whose levels were guessed."""
        if not len(self.columns):
            raise InputError(
                f"X has 0 feature(s) (shape={np.shape(self.columns)[::-1]}) while a minimum of 1 "
                "is required: give it a column for each predictor"
            )
        names = self.names or [f"x{i}" for i in range(len(self.columns))]
        if unknown := levels.keys() - set(names):
            raise SettingsError(f"levels names {min(unknown)!r}, which is not a column of X")
        predictors = []
        guessed = []
        for name, column in zip(names, self.columns, strict=True):
            known = levels.get(name, self.categories.get(name))
            if known is None and (known := sorted(texts_in(column))):
                _refuse_mixture(name, column)
                guessed.append(name)
            predictors.append(
                Predictor(name, tuple(map(level_name, () if known is None else known)))
            )
        return predictors, guessed

    def in_order(self, predictors: Sequence[Predictor], *, named: bool) -> "Frame":
        """This frame with its columns matched to the predictors, by name if both have names."""
        wanted = [predictor.name for predictor in predictors]
        if named and self.names is not None and self.names != wanted:
            missing = [name for name in wanted if name not in self.names]
            extra = [name for name in self.names if name not in wanted]
            if missing or extra:
                raise InputError(f"X must keep its columns, but lacks {missing} and adds {extra}")
            return Frame(wanted, [self.columns[self.names.index(name)] for name in wanted], {})
        if len(self.columns) != len(wanted):
            raise InputError(
                f"X has {len(self.columns)} features, but OnlineBMA is expecting {len(wanted)} "
                "features as input"
            )
        return self

    def values(self, predictors: Sequence[Predictor]) -> Floats:
        numeric = isinstance(self.columns, np.ndarray) and self.columns.dtype.kind in "biuf"
        if numeric and not any(predictor.levels for predictor in predictors):
            values = np.asarray(self.columns, np.float64).T
        else:
            values = np.column_stack(list(map(_values, predictors, self.columns)))
        if values.size and not -MAX_MAGNITUDE <= values.min() <= values.max() <= MAX_MAGNITUDE:
            row, column = np.argwhere(~(np.abs(values) <= MAX_MAGNITUDE))[0]
            raise InputError(
                f"row {row} of X has {values[row, column]} for {predictors[column].name!r}: values "
                f"must be within ±{MAX_MAGNITUDE:g}, and not NaN or inf. No row was used"
            )
        return values


def id_warnings(predictors: Sequence[Predictor], values: Floats) -> list[str]:
    return [
        f"the column {predictor.name!r} looks like an identifier, but is fitted as a number: leave "
        "it out, name its levels in `levels`, or give a log of answers to KnowledgeTracer"
        for predictor, column in zip(predictors, values.T, strict=True)
        if not predictor.levels and names_an_id(predictor.name) and could_be_ids(column)
    ]


def texts_in(column: NDArray[Any]) -> set[str]:
    if column.dtype.kind not in "OUT":
        return set()
    return {cell for cell in column.tolist() if isinstance(cell, str)}


def levels_of(given: Any) -> dict[str, tuple[str, ...]]:
    """The `levels` parameter, with each level as text."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise SettingsError(f"levels must be a dict of lists, by column name, not {given!r:.80}")
    found = {}
    for name, levels in given.items():
        # A set has no first level, and a string would be taken letter by letter.
        is_list = isinstance(levels, Iterable) and not isinstance(levels, str | Set)
        cells = list(levels) if is_list else []
        if not cells or any(map(_is_missing, cells)):
            raise SettingsError(
                f"the levels of {name!r} must be a list without missing values, the reference "
                f"first, not {levels!r:.80}"
            )
        found[name] = tuple(map(level_name, cells))
    return found


def _is_missing(cell: Any) -> bool:
    # pandas' NA has no truth value, so it is known by its type.
    return cell is None or type(cell).__name__ == "NAType" or bool(np.any(cell != cell))


def _refuse_masked(array: Any, name: str) -> None:
    """Refuse masked values, which NumPy would unmask and the model would then learn."""
    if isinstance(array, np.ma.MaskedArray) and np.ma.getmaskarray(array).any():
        raise InputError(f"{name} has masked values: fill them in, or leave those rows out")


def _refuse_mixture(name: str, column: NDArray[Any]) -> None:
    for cell in column.tolist():
        if not isinstance(cell, str) and not _is_missing(cell):
            raise InputError(
                f"{name!r} mixes text, such as {min(texts_in(column))!r:.80}, with other values, "
                f"such as {cell!r:.80}: correct it, or name its levels in `levels`"
            )


def _positions(factor: Predictor, column: NDArray[Any]) -> Floats:
    known = level_positions(factor.levels)
    positions = np.empty(len(column))
    for row, cell in enumerate(column.tolist()):
        # This comes first, as "None" and "nan" may be the names of levels.
        if not isinstance(cell, (str, int)) and _is_missing(cell):
            raise InputError(
                f"row {row} of X has no value for the factor {factor.name!r}: fill it in, or "
                "leave the row out"
            )
        try:
            positions[row] = level(ARRAYS, known, None, cell)
        except UnusableValueError:
            raise InputError(
                f"row {row} of X has {cell!r:.80} for the factor {factor.name!r}, whose levels are "
                f"{list(factor.levels)}: name every level in `levels`, and fit again"
            ) from None
    return positions


def _values(predictor: Predictor, column: NDArray[Any]) -> Floats:
    name = predictor.name
    if predictor.levels:
        return _positions(predictor, column)
    if column.dtype.kind == "c":
        raise InputError("Complex data not supported")
    if column.dtype.kind in "mM" or texts_in(column):
        raise InputError(f"{name!r} must hold numbers, but holds text or times")
    try:
        return column.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name!r} holds a value that is missing, too large or no number"
        ) from None


def labels_of(y: Any, rows: int) -> NDArray[Any]:
    if y is None:
        raise InputError("OnlineBMA requires y to be passed, but the target y is None")
    _refuse_masked(y, "y")
    labels = np.asarray(y)
    if labels.shape not in ((rows,), (rows, 1)):
        raise InputError(f"X has {rows:,} rows, so y needs as many answers, not {labels.shape}")
    return labels.ravel()


def classes_of(labels: NDArray[Any], given: Any) -> NDArray[Any]:
    """The label of a wrong answer, then that of a right one: the two in sorted order."""
    try:
        found = np.unique(labels if given is None else given)
    except TypeError:
        raise InputError("y has a missing value, or mixes text and numbers") from None
    if set(found.tolist()) <= {0, 1}:
        return np.array([0, 1], bool if found.dtype.kind == "b" else int)
    if found.dtype.kind == "f" and not (np.isfinite(found) & (found == found.round())).all():
        raise InputError("y must hold two labels, but is continuous or holds NaN or inf")
    if len(found) > 2:
        raise InputError(f"Only binary classification is supported. y has {len(found)} labels")
    if len(found) < 2:
        raise InputError(f"y has only one class, {found.tolist()[0]!r}: name both in `classes`")
    return found


def answers_of(labels: NDArray[Any], classes: NDArray[Any]) -> Floats:
    try:
        right = np.asarray(labels == classes[1], np.bool_)
        strays = np.flatnonzero(~right & np.asarray(labels != classes[0], np.bool_))
    except TypeError:
        raise InputError("y has a missing value") from None
    if len(strays):
        raise InputError(
            f"row {strays[0]} of y is {labels.tolist()[strays[0]]!r}, not one of "
            f"{classes.tolist()}. No row was used"
        )
    return right.astype(np.float64)
