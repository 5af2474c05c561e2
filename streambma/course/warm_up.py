"""Compile, or load from numba's cache, every kernel that a course will need."""

import numpy as np

from streambma.course.course import Course
from streambma.course.describe import describe
from streambma.course.predictors import Predictors
from streambma.inference.kernels.scan import thin_tail
from streambma.inference.options import Options
from streambma.inference.space import ModelSpace
from streambma.inference.terms import Design
from streambma.students.events import Attempts
from streambma.students.records import Overlay


def warm_up(predictors: Predictors, options: Options) -> None:
    """Run a tiny course that takes the same paths as one with these settings."""
    enumerable = ModelSpace(Design(predictors.all(), options.interactions), options).enumerable
    tiny = Options(
        method=options.method,
        first_batch=16,
        batch_size=min(options.batch_size, 2),
        enumeration_limit=2 if enumerable else 0,
    )
    edition = predictors.edition
    few = Predictors(edition.history.terms[:2], edition=edition)
    course = Course("warm-up", few, tiny, Overlay())
    names = [str(i % 3) for i in range(40)]
    course.learn(
        Attempts(names, names, names, np.empty((40, 0))),
        np.arange(40.0) % 2,
        list(map(str, range(40))),
    )
    course.fold_journal()
    course.learn(Attempts(["0"], ["0"], ["0"], np.empty((1, 0))), np.ones(1))
    describe(course, course.estimator.posterior(), course.quality.get())
    many = ["0"] * 1_000  # few attempts take other kernels
    course.predict(Attempts(many, many, many, np.empty((1_000, 0))))
    thin_tail(np.zeros(2), 1)  # only very many likely models would lead here
