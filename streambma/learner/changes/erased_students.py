"""Keep an erased student's answers out when a producer sends them again.

An erasure takes the hashes of the student's event ids, so the course would take such an answer for
a new one. But its own time shows that it was given before the erasure.
"""

import numpy as np

from streambma.learner.state.pending import PendingBatch
from streambma.wire.answers import NO_TIME, Answers
from streambma.wire.erasures import ErasedStudents


def without_resent(answers: Answers, erased: ErasedStudents, pending: PendingBatch) -> Answers:
    """Leave out each answer that has an event id and a time before its student's erasure.

    An erased student's other answers begin a new history. Both kinds are counted.
    """
    data, starts, ends = answers.students
    students = list(map(data.__getitem__, map(slice, starts.tolist(), ends.tolist())))
    found = {one: own for one in set(students) if (own := erased.erasures_of(one.decode()))}
    resent = []
    for at, student in enumerate(students if found else ()):
        if student not in found:
            continue
        answer = answers[at]
        times = [one.time for one in found[student] if one.course in ("", answer.course)]
        if times and answer.event_id and NO_TIME < answer.time < max(times):
            resent.append(at)
        elif times:
            pending.answers_after_erasure += 1
    pending.events["erased"] += len(resent)
    return answers.take(np.delete(np.arange(len(answers)), resent)) if resent else answers
