"""Fill numba's cache with the kernels of the service's methods, so that a container starts fast."""

from streambma.course.editions import EDITIONS
from streambma.course.predictors import Predictors
from streambma.course.warm_up import warm_up
from streambma.inference.options import Options
from streambma.ingest.events.warm_up import warm_up_reading

warm_up_reading()
for method in ("shared", "per-model"):
    # Models are either enumerated or searched, and per-model takes rows singly or in batches.
    for enumeration_limit, batch_size in ((22, 1), (0, 2)):
        options = Options(method=method, enumeration_limit=enumeration_limit, batch_size=batch_size)
        for edition in EDITIONS.values():
            warm_up(Predictors.of(edition), options)
