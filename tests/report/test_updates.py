from streambma.report.data.updates import newest, timings_of


def update(n, *, settled=False, seconds=None):
    record = {"n": n, "settled": settled, "terms": ["a"], "warnings": []}
    record |= {"trace": [n] * settled, "correlations": n if settled else None}
    return record, {"update_answers": "10", "update_seconds": seconds} if seconds else {}


def test_a_busy_course_borrows_its_curves_from_the_last_settled_record_and_says_so():
    record = newest([update(10, settled=True), update(20, settled=True), update(30)])
    assert (record["n"], record["trace"], record["correlations"]) == (30, [20], 20)
    assert "the settled one after 20 answers" in record["warnings"][0]
    assert newest([update(10, settled=True), update(20, settled=True)])["warnings"] == []


def test_nothing_is_taken_from_before_a_course_was_started_afresh():
    updates = [update(90, seconds="1"), update(90, settled=True), update(10, seconds="0.5")]
    assert newest(updates)["trace"] == []
    assert timings_of(updates) == [(10, 10, 0.5)]
