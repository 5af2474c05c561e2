import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streambma.errors import StateError
from streambma.store.journal import Journal
from tests.fuzzing import SEEDED

WIDTH = 200


@SEEDED
@given(st.lists(st.tuples(st.sampled_from(["add", "afresh", "reopen"]), st.integers(0, 300))))
def test_it_holds_the_rows_since_the_last_fresh_start(steps):
    random, journal, records = np.random.default_rng(0), Journal(), {}
    expected = np.empty((0, WIDTH))
    for step, count in steps:
        if step == "reopen":
            (journal := Journal()).load(sorted(records.items()), WIDTH)
        rows = random.random((count, WIDTH))
        expected = rows if step == "afresh" else np.vstack([expected, rows])
        changed = records | journal.save(rows, afresh=step == "afresh")
        records = {key: value for key, value in changed.items() if value is not None}
        np.testing.assert_equal(Journal().load(sorted(records.items()), WIDTH), expected)


def test_a_missing_or_cut_off_record_is_refused():
    first, *others = Journal().save(np.ones((200, WIDTH)), afresh=True).items()
    for damaged in (others, [(first[0], first[1][:-8]), *others]):
        with pytest.raises(StateError, match="missing or cut-off"):
            Journal().load(damaged, WIDTH)
