"""Say what a start with `state.migrate` will do."""

from collections.abc import Iterator

from streambma.course.editions import FIRST, SECOND
from streambma.course.migration.estimators import LONGEST_TRIAL, SHORTEST_TRIAL
from streambma.course.specification import Shape, Specification, differences, predictors_of


def describe_migration(stored: Shape, wanted: Specification) -> Iterator[str]:
    old = predictors_of(stored)
    new = wanted.predictors
    yield f"a start will change the model in place: {differences(stored, wanted.shape)}"
    yield (
        "each course keeps its histories and its sequence, and its estimator goes on serving. A "
        "second one learns from the next answer on. It takes over once it has predicted "
        f"{SHORTEST_TRIAL:,} answers and does as well, and after {LONGEST_TRIAL:,} in any case"
    )
    if new.history and not old.history:
        yield "there are no current histories, so those begin with the next answer"
    elif new.history and old.edition != new.edition:
        source = "effects" if old.has_student_model and new.has_student_model else "ratings"
        yield f"edition {new.edition.number}'s histories start from the stored {source} and counts"
    if old.edition.has_bank and not new.edition.has_bank:
        yield "a course's bank stays stored, but has no effect once the second estimator takes over"
    elif new.edition.has_bank and not old.edition.has_bank:
        yield "a course may be given a bank at once, which counts when the second one takes over"
    if old.edition != new.edition:
        nulls = ". The fields of the student model are null unless it speaks"
        yield (
            f"the outputs get edition {new.edition.number}'s schemas at once, so subscribers must "
            "know them first" + nulls * (not (old.has_student_model and new.has_student_model))
        )
    kept = {(one.name, bool(one.levels)) for one in new.supplied}
    if gone := [one.name for one in old.supplied if (one.name, bool(one.levels)) not in kept]:
        yield (
            f"without {', '.join(gone)}, the old estimator predicts from a usual value, and "
            "learns no more"
        )
    is_for_both = {old.edition, new.edition} <= {FIRST, SECOND}
    closed_to = "release 0.1.0" if is_for_both else "releases 0.1.0 and 0.2.0"
    yield (
        f"stop every member first. The changed state is closed to {closed_to}, and the former "
        "settings need another migration: docs/guides/changing-the-model.md says how to undo one"
    )
