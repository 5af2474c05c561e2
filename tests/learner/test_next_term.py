"""A course moves to edition 3, and the next term begins from its content, on real Kafka."""

import pandas as pd

from streambma import KnowledgeTracer
from tests.learner.changing import ANSWERS, MIGRATE, SECOND, THIRD
from tests.learner.commands import command
from tests.reader.calling import await_n, ok, start


def test_a_course_moves_to_edition_3_and_passes_its_content_on(rig, tmp_path):
    whole, content, library = (tmp_path / f"{name}.npz" for name in ("whole", "content", "library"))
    rig.settings |= SECOND
    before = rig.start()
    rig.send("responses", ANSWERS[:300])
    rig.settled({"algebra": 300})
    before.stop()
    rig.settings |= THIRD
    said = " ".join(command(rig, "check", settings=MIGRATE).stdout.split())
    assert "edition was 2 and is now 3" in said
    assert "closed to releases 0.1.0 and 0.2.0" in said
    before = rig.start(settings=MIGRATE)
    rig.send("responses", ANSWERS[300:400])
    assert rig.settled({"algebra": 400})["algebra"]["successor_n"] == 100
    command(rig, "course", "snapshot", "algebra", whole)
    before.stop()

    _, caller = start(rig)  # without state.migrate
    with caller:
        rig.send("responses", ANSWERS[400:])
        assert rig.settled({"algebra": len(ANSWERS)})["algebra"]["estimator"] == 2
        await_n(rig, caller, "algebra", len(ANSWERS))
        own = sum(answer["student_id"] == "student-001" for answer in ANSWERS)
        assert ok(caller.mastery("student-001"))["student_answers"] == own
        said = command(rig, "course", "snapshot", "algebra", content, "--content-only").stderr
        assert "the content of 'algebra'" in said
        assert b"student-" not in content.read_bytes()

        tracer = KnowledgeTracer(history=["ease"], method="offline")
        tracer.learn(pd.DataFrame(ANSWERS))
        tracer.save(library)
        for name, file in {"algebra": content, "spring": whole, "summer": library}.items():
            done = command(rig, "course", "restore", name, file, "--content-only", "--yes")
            assert "the content of" in done.stdout
            assert "migrate" not in done.stderr
            await_n(rig, caller, name, 0)
            ranking = ok(caller.rank(name, limit=1_000))
            known = ANSWERS[:400] if file is whole else ANSWERS
            found = {one["problem_id"] for one in ranking["problems"]}
            assert found == {answer["problem_id"] for answer in known}
            assert ranking["student_answers"] == 0

    # Last term's event ids are new to the course, and the service agrees with the library.
    rig.send("responses", ANSWERS[:50])
    made = pd.DataFrame(rig.read("predictions", len(ANSWERS) + 50)[len(ANSWERS) :])
    made = made.sort_values("sequence", ignore_index=True)
    expected = KnowledgeTracer.load(content).learn(pd.DataFrame(ANSWERS[:50]))
    assert made["sequence"].tolist() == list(range(1, 51))
    pd.testing.assert_series_equal(made["mean"], expected["mean"], rtol=0, atol=1e-12)
