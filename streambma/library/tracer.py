"""`KnowledgeTracer`, which learns a course from data frames and ranks its problems."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from streambma.course.bank import BankCounts, require_bank, set_bank
from streambma.course.course import Course
from streambma.course.editions import EDITIONS, SECOND, Edition
from streambma.course.loose_terms import has_wide_interval, loose_term_warnings
from streambma.course.predictions import Predictions
from streambma.course.predictors import Predictors
from streambma.course.quality import Evaluation
from streambma.course.snapshot import MemoryCourse
from streambma.course.specification import Specification
from streambma.errors import InputError, NotReadyError, SeparationError, SettingsError, StateError
from streambma.inference.posterior.average import Posterior
from streambma.inference.posterior.forecast import Forecast
from streambma.inference.terms import Predictor
from streambma.ingest.frames import checks
from streambma.ingest.frames.bank import read_bank
from streambma.ingest.frames.inputs import levels_of
from streambma.ingest.frames.log_frame import ColumnNames, Log, read_column, read_value
from streambma.ingest.frames.notes import warn
from streambma.library import results
from streambma.library.candidates import candidates_of, range_of
from streambma.library.course_file import SavedCourse, read_course, write_course
from streambma.library.parameters import as_tuple, options_of
from streambma.library.results import DataFrame
from streambma.students.bank import Bank
from streambma.students.events import DEFAULT_COURSE, USUAL_RANGE, Request
from streambma.students.history import History
from streambma.students.student_model import StudentModel

_CHUNK = 5_000  # answers whose expanded rows are in memory at a time


class KnowledgeTracer:
    """One course of the service, without Kafka: it learns a log of answers.

    Args:
        course: The course's name, which seeds the draws.
        student, problem, skill, correct, time, event_id: The names of the log's columns. None
            ignores the skills, the times or the event ids. If the first log lacks a default
            name, another usual one is taken, with a warning.
        edition: 3 predicts from the first answer, forgets, and takes a bank. By default it is 2,
            or that of `start_from`.
        start_from: A saved course, whose problems, skills and bank this one begins with. It takes
            none of its students, settings or column names.
        history: The history predictors to use, if not all.
        supplied: Columns to use as further predictors.
        levels: For each supplied column that is a factor, its levels, the reference first.
        **model: The `[model]` settings of docs/reference/settings.md, as `OnlineBMA` takes them.
    """

    _names: ColumnNames

    def __init__(
        self,
        course: str = DEFAULT_COURSE,
        *,
        student: str = ColumnNames.student,
        problem: str = ColumnNames.problem,
        skill: str | None = ColumnNames.skill,
        correct: str = ColumnNames.correct,
        time: str | None = ColumnNames.time,
        event_id: str | None = ColumnNames.event_id,
        edition: int | None = None,
        start_from: str | PathLike[str] | None = None,
        history: Sequence[str] | None = None,
        supplied: Sequence[str] = (),
        levels: Mapping[str, Sequence[Any]] | None = None,
        **model: Any,
    ) -> None:
        try:
            name = read_value(course, "course", checks.identifier) or DEFAULT_COURSE
        except InputError as error:
            raise SettingsError(str(error)) from None
        earlier = None if start_from is None else read_course(Path(start_from))[0]
        usual = earlier.specification.predictors.edition if earlier else SECOND
        chosen = usual if edition is None else _edition(edition)
        predictors = _predictors(chosen, history, supplied, levels)
        names = ColumnNames(student, problem, skill, correct, time, event_id)
        names.check(predictors.supplied)
        options = options_of(model)
        if earlier:
            self._begin(earlier.content(name, Specification(predictors, options)).active(), names)
        else:
            self._begin(MemoryCourse(name, predictors, options), names)

    @property
    def n(self) -> int:
        """The number of answers learnt."""
        return self._held.course.n

    @property
    def edition(self) -> int:
        """The edition that it was made with, or that of the file that it was loaded from."""
        return self._held.course.predictors.edition.number

    def set_bank(self, frame: Any) -> BankCounts:
        """Tell the course its problems: add, retag, retire or revise them. It needs edition 3.

        The frame has the column problem_id, and any of skill_id, title, difficulty, active,
        revision and the supplied predictors. A row replaces all that the bank held on its problem,
        and other problems stay. If any row is unusable, nothing is changed.
        """
        course = self._course
        require_bank(course.predictors.edition)
        entries, notes = read_bank(frame, course.predictors.supplied, self._names)
        warn(notes)
        return set_bank([course], entries)

    def learn(
        self, frame: Any, *, pass_mark: float | None = None, keep_order: bool = False
    ) -> DataFrame:
        """Learn answers, and give each one's forecast from before it was learnt.

        If any row is unusable, none is learnt. A row has NaN if the course was not yet ready, or if
        the row repeats an event id or copies an answer under another skill. `n` is then 0, as it is
        while edition 3's student model predicts alone.

        Args:
            pass_mark: The column of answers holds scores, and this one or a higher is right.
            keep_order: Do not sort a frame in which a student's answers are out of time order.
        """
        course = self._course
        names = self._names
        notes: list[str] = []
        if not course.n:
            names, notes = Log(frame, names).usual_names(course.predictors)
        log = Log(frame, names)
        log.require_renamed("skill", "time", "event_id")
        attempts = log.attempts(course.predictors, self._bank())
        answers = log.answers(pass_mark)
        event_ids = log.event_ids()
        warn(notes)
        arranged = log.arranged(attempts, answers, keep_order=keep_order)
        self._names = names

        chances = np.full((len(answers), len(Predictions.COLUMNS)), np.nan)
        ns = np.zeros(len(answers), np.int64)
        self._posteriors.clear()
        self._is_whole = False
        for first in range(0, len(arranged.positions), _CHUNK):
            rows = arranged.positions[first : first + _CHUNK]
            part = arranged.attempts.take(np.arange(first, first + len(rows)))
            made = course.learn(part, answers[rows], [event_ids[row] for row in rows.tolist()])
            chances[rows[made.positions]] = made.values
            ns[rows[made.positions]] = made.ns
        self._is_whole = True
        return results.predictions_frame(chances, ns, log.index)

    def predict(self, frame: Any) -> DataFrame:
        """The forecast of each attempt, as if it came next. Nothing is learnt."""
        log = Log(frame, self._names)
        attempts = log.attempts(self._course.predictors, self._bank())
        ns = np.full(len(attempts), self._forecast_n())
        chances = self._course.predict(attempts)
        assert chances is not None
        self._warn_if_wide({"lower": lower, "upper": upper} for _, lower, upper, *_ in chances)
        return results.predictions_frame(chances, ns, log.index)

    def rank(
        self,
        student: Any,
        problems: Any = None,
        wanted: tuple[float, float] = USUAL_RANGE,
        *,
        skills: Any = None,
        timestamp: Any = None,
        supplied: Mapping[str, Any] | None = None,
    ) -> DataFrame:
        """Problems for a student, best first: the likeliest to give a chance in the wanted range.

        Args:
            problems: Ids, or a frame of candidates. Without it, all that the course knows.
            skills: One for each problem. Without it, that of the problem's first answer. The
                bank's take the place of either.
            timestamp: When the student will answer. Without it, at the course's last answer.
            supplied: Values of supplied predictors that hold for every candidate.
        """
        course = self._course
        if problems is None:
            problems = self._history("rank without problems").problems()
        candidates = candidates_of(
            student,
            problems,
            skills,
            timestamp,
            supplied or {},
            self._names,
            course.predictors,
            self._bank(),
        )
        name = candidates.students[0] if len(candidates) else ""
        request = Request("", name, candidates, range_of(wanted))
        n = self._forecast_n()
        ranking = course.rank(request)
        assert ranking is not None
        self._warn_if_wide(map(vars, ranking.problems))
        frame = results.ranking_frame(ranking, n, has_counts=course.predictors.has_student_model)
        if bank := self._bank():
            titles = bank.titles([one.problem_id for one in ranking.problems])
            frame["title"] = [titles.get(one.problem_id) for one in ranking.problems]
        return frame

    def mastery(self, student: Any, skills: Any = None, *, timestamp: Any = None) -> DataFrame:
        """The student's chance on a usual problem of each skill.

        A skill with 0 `answers` is not tried, and so not mastered: its chance is a guess from the
        student's other work.

        Args:
            skills: Without them, all that the course knows.
            timestamp: As of this time. Without it, as of the course's last answer.
        """
        model = self._student_model("mastery")
        name = read_value(student, "student", checks.required_identifier)
        chosen = model.skills() if skills is None else read_column(skills, "skills", checks.skills)
        time = read_value(timestamp, "timestamp", checks.instant)
        self._forecast_n()
        level = self._course.options.level
        return results.mastery_frame(model.mastery(name, chosen, level, time))

    def posterior(self, *, settled: bool = True) -> Posterior:
        """The posterior now. The quick kind, `settled=False`, is cheaper and less exact."""
        if settled not in self._posteriors:
            posterior = self._course.estimator.posterior(settled=settled)
            posterior.warnings = self._course.warnings(posterior)
            self._posteriors[settled] = posterior
        return self._posteriors[settled]

    def evaluation(self) -> Evaluation:
        """The scores of all the forecasts that `learn` has given."""
        return self._course.quality.get()

    def score(
        self, frame: Any, *, pass_mark: float | None = None, keep_order: bool = False
    ) -> Evaluation:
        """The scores of held-out answers under the settled posterior. Nothing is learnt.

        Each student's own history runs on through the frame, in a copy. The frame is read as
        `learn` reads it.
        """
        log = Log(frame, self._names)
        log.require_renamed("skill", "time")
        attempts = log.attempts(self._course.predictors, self._bank())
        answers = log.answers(pass_mark)
        forecast = self._settled_forecast()
        arranged = log.arranged(attempts, answers, keep_order=keep_order)
        return self._course.score(forecast, arranged.attempts, answers[arranged.positions])

    def save(self, path: str | PathLike[str], *, content_only: bool = False) -> None:
        """Write all that has been learnt to one file, which holds only JSON and plain arrays.

        Args:
            content_only: Write the problems, the skills and the bank, and nothing of any student.
        """
        self._require_whole()
        whole = SavedCourse.of(self._held, self._names)
        write_course(Path(path), whole.content() if content_only else whole)

    @classmethod
    def load(cls, path: str | PathLike[str], *, content_only: bool = False) -> Self:
        """A saved tracer, which goes on exactly as it would have, or a course's snapshot.

        Args:
            content_only: Begin a new term, with the file's settings and content but no student.
        """
        loaded = cls.__new__(cls)
        saved, held = read_course(Path(path))
        loaded._begin(saved.content().active() if content_only else held, saved.columns)
        return loaded

    def __repr__(self) -> str:
        return f"<KnowledgeTracer of the course {self._held.course.name!r}, {self.n:,} answers>"

    def _begin(self, held: MemoryCourse, names: ColumnNames) -> None:
        results.import_pandas()  # now, rather than after the first answers have been learnt
        self._held = held
        self._names = names
        self._posteriors: dict[bool, Posterior] = {}
        self._is_whole = True

    @property
    def _course(self) -> Course:
        self._require_whole()
        return self._held.course

    def _require_whole(self) -> None:
        if not self._is_whole:
            raise StateError(
                "learn was interrupted, and left some answers half learnt: load a saved copy, or "
                "begin with a new KnowledgeTracer"
            )

    def _bank(self) -> Bank | None:
        bank = Bank(self._course.records)
        return bank if self._course.predictors.edition.has_bank and bank.exists() else None

    def _forecast_n(self) -> int:
        """The rows behind the model average's share. It refuses a course that cannot predict."""
        if not (view := self._course.view()).is_ready:
            self.posterior(settled=False)  # if there is none, its error says why
            raise NotReadyError(f"there is no forecast yet after {self.n:,} answers: learn more")
        return view.forecast_n

    def _settled_forecast(self) -> Forecast | None:
        """None where there are too few answers for one, and the student model can do without."""
        try:
            return self.posterior().forecast
        except NotReadyError as error:
            if isinstance(error, SeparationError) or not self._course.predictors.speaks_first:
                raise
            return None

    def _warn_if_wide(self, chances: Iterable[Mapping[str, Any]]) -> None:
        course = self._course
        if forecast := course.forecast:
            warnings = loose_term_warnings(forecast, course.predictors, course.options.level)
            if warnings and has_wide_interval(chances):
                warn(warnings)

    def _history(self, purpose: str) -> History:
        if (history := self._course.history) is None:
            raise SettingsError(f"{purpose} needs the student model: keep a history predictor")
        return history

    def _student_model(self, purpose: str) -> StudentModel:
        if not isinstance(history := self._history(purpose), StudentModel):
            raise SettingsError(f"{purpose} needs the student model, which edition 1 does not have")
        return history


def _edition(number: Any) -> Edition:
    if isinstance(number, bool) or not isinstance(number, Integral) or int(number) not in EDITIONS:
        raise SettingsError(
            f"edition must be one of {', '.join(map(str, EDITIONS))}, not {number!r:.80}"
        )
    return EDITIONS[int(number)]


def _predictors(edition: Edition, history: Any, supplied: Any, levels: Any) -> Predictors:
    terms = edition.history.terms if history is None else _names(history, "history")
    columns = _names(supplied, "supplied")
    factors = levels_of(levels)
    if unknown := factors.keys() - set(columns):
        raise SettingsError(f"levels names {min(unknown)!r}, which is not in supplied: add it")
    own = tuple(Predictor(name, factors.get(name, ())) for name in columns)
    return Predictors(terms, own, edition)


def _names(given: Any, parameter: str) -> tuple[str, ...]:
    # A set has no order, and a dict's values would be ignored.
    is_list = np.iterable(given) and not isinstance(given, set | frozenset | Mapping)
    names = as_tuple(given) if is_list else (None,)
    if not all(isinstance(name, str) for name in names):
        raise SettingsError(f"{parameter} must be a list of names, not {given!r:.80}")
    return tuple(map(str, names))
