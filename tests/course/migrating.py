"""A course in memory whose settings can change."""

from streambma.course.course import Course
from streambma.course.migration.estimators import Estimators
from streambma.course.migration.lineage import Lineage, Slot
from streambma.students.events import Responses
from streambma.students.records import Overlay


class Migrating:
    def __init__(self, specification, name="algebra"):
        self._name = name
        self.records = Overlay()
        self._courses = {}
        self._begin(Lineage(Slot(specification.shape)), specification)

    def change_to(self, specification):
        self._begin(self.estimators.lineage, specification)
        return self

    def learn(self, attempts, answers, supplied=None):
        supplied = self._wanted.predictors.supplied if supplied is None else supplied
        return self.estimators.learn(Responses(attempts, answers), supplied)

    def _begin(self, lineage, specification):
        self._wanted = specification
        self.estimators = Estimators(lineage, specification, self._open)

    def _open(self, slot, inherits):
        own = self._wanted.reshaped(slot.shape)
        standing = {"number": slot.number, "skipped": slot.skipped, "inherits": inherits}
        new = Course(self._name, own.predictors, own.options, self.records, **standing)
        return self._courses.setdefault(slot.number, new)
