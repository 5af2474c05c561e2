"""When each course is due a posterior, and how much time posteriors may take."""

from typing import NamedTuple

from streambma.settings.sections import BatchSettings


class Deadline(NamedTuple):
    """When a course is settled however busy it is, and when it will count as quiet."""

    overdue_at: float
    quiet_at: float


class SettleSchedule:
    def __init__(self, settings: BatchSettings) -> None:
        self._settings = settings
        self._deadlines: dict[str, Deadline] = {}

    def postpone(self, course: str, now: float) -> None:
        """Put off the settled posterior of a course that has just changed."""
        known = self._deadlines.get(course)
        overdue_at = known.overdue_at if known else now + self._settings.settle_every_s
        self._deadlines[course] = Deadline(overdue_at, now + self._settings.settle_after_ms / 1000)

    def cancel(self, course: str) -> None:
        self._deadlines.pop(course, None)

    def due(self, now: float) -> dict[str, float]:
        """The courses that are due, each with the time at which it is overdue."""
        return {
            course: overdue_at
            for course, (overdue_at, quiet_at) in self._deadlines.items()
            if quiet_at <= now or overdue_at <= now
        }


class LearningCost(NamedTuple):
    """Some answers, and the time that learning them took."""

    answers: int = 0
    seconds: float = 0.0

    def plus(self, other: "LearningCost", sign: int = 1) -> "LearningCost":
        return LearningCost(
            self.answers + sign * other.answers, self.seconds + sign * other.seconds
        )


class QuickSchedule:
    """When quick posteriors are due: as soon as a course learns, but only once in a period."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._next_at: dict[str, float] = {}
        self.unpublished: dict[str, LearningCost] = {}

    def add(self, course: str, cost: LearningCost, now: float) -> None:
        if course not in self.unpublished:
            self._next_at[course] = max(self._next_at.get(course, now), now)
        self.unpublished[course] = self.unpublished.get(course, LearningCost()).plus(cost)

    def remove(self, course: str, covered: LearningCost, now: float) -> None:
        """Note that a posterior, quick or settled, has been published for these answers."""
        self._next_at[course] = now + self._period_s
        left = self.unpublished.pop(course, covered).plus(covered, sign=-1)
        if left.answers > 0:
            self.unpublished[course] = left

    def due(self, now: float) -> dict[str, float]:
        """The courses that are due, each with the time at which it became so."""
        return {course: at for course in self.unpublished if (at := self._next_at[course]) <= now}


class Budget:
    """Limits work to a share of one core's time, with a second's worth in hand."""

    def __init__(self, share: float) -> None:
        self._share = share
        self._paid_until = 0.0

    def spend(self, seconds: float, now: float) -> None:
        self._paid_until = max(self._paid_until, now - 1) + seconds / self._share

    def forgive(self) -> None:
        self._paid_until = 0.0

    def allows(self, now: float) -> bool:
        return self._paid_until <= now
