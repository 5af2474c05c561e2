"""docs/guides/launching-a-course.md, followed against real Kafka with its files and commands."""

from tests.docs.pages import DOCS, blocks, steps
from tests.docs.user import User, matches
from tests.reader.calling import await_n, ok

PAGE = DOCS / "guides/launching-a-course.md"
FILES = ("bank.csv", "answers.csv", "changes.csv")


def ranked(caller, course, student="cy"):
    reply = caller.rank(course, student_id=student)
    return {one["problem_id"]: one for one in reply.json().get("problems", ())}


def test_the_page_leads_from_a_bank_to_the_next_term(rig):
    user = User(rig)
    for name, text in zip(FILES, blocks(PAGE, "csv"), strict=True):
        user.write(name, text)
    user.run(["init"])
    user.export("STREAMBMA_CONFIG", rig.folder / "streambma.toml")
    user.start(["run"])
    to_come = steps(PAGE)

    def follow(count):
        for _ in range(count):
            arguments, expected = to_come.pop(0)
            output = user.run([word.replace("http://localhost:8080", url) for word in arguments])
            assert matches(expected, output.lstrip()), output

    with user.serve(["serve"]) as caller:
        url = caller.url
        assert caller.rank("algebra").status_code == 404
        follow(1)
        first = rig.until(lambda: ranked(caller, "algebra"), "the bank")
        assert first["frac-1"]["mean"] > first["frac-2"]["mean"] > first["frac-3"]["mean"]
        follow(2)
        await_n(rig, caller, "algebra", 4)
        follow(4)

        rig.until(lambda: "area-3" in ranked(caller, "algebra"), "the changes")
        changed = ranked(caller, "algebra")
        assert "area-2" not in changed
        assert changed["frac-2"]["skill_id"] == "area~~fractions"

        follow(2)
        next_term = rig.until(lambda: ranked(caller, "algebra-2027"), "the next term")
        assert next_term.keys() == changed.keys()
        assert next_term["frac-1"]["problem_answers"] == 2
        assert ok(caller.rank("algebra-2027", student_id="ada"))["student_answers"] == 0

        follow(2)
        rig.until(lambda: "area-2" in ranked(caller, "algebra"), "the file's bank")
        assert ok(caller.rank("algebra", student_id="ada"))["student_answers"] == 2
    assert to_come == []
