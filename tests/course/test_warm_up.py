import subprocess
import sys

import pytest

# Kernels stay loaded for the life of a process, so each case needs its own.
PROGRAM = """
import gc
from numba.core.dispatcher import Dispatcher
from streambma.course.course import Course
from streambma.course.describe import describe
from streambma.course.predictors import Predictors
from streambma.course.editions import EDITIONS
from streambma.students.records import Overlay
from streambma.course.simulate import simulate
from streambma.course.warm_up import warm_up
from streambma.inference.options import Options

def loaded():
    kernels = (k for k in gc.get_objects() if isinstance(k, Dispatcher))
    return {{(k.__name__, str(types)) for k in kernels for types in k.signatures}}

edition = EDITIONS[{edition}]
predictors = Predictors(edition.history.terms[:{terms}], edition=edition)
options = Options(**{options})
warm_up(predictors, options)
before = loaded()
course = Course("algebra", predictors, options, Overlay())
course.learn(*simulate(400))
describe(course, course.estimator.posterior(), course.quality.get())
assert before and loaded() == before, loaded() - before
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edition", "terms", "options"),
    [
        (2, 18, {"sample_size": 256}),
        (1, 6, {"enumeration_limit": 3, "coefficient_prior": "none", "half_life": 100}),
        (1, 6, {"method": "per-model"}),
        (1, 6, {"method": "per-model", "batch_size": 19, "enumeration_limit": 3}),
    ],
)
def test_no_kernel_is_left_to_compile_in_the_middle_of_a_stream(edition, terms, options):
    program = PROGRAM.format(edition=edition, terms=terms, options=options)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
