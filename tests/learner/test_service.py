"""The service at work, against real Kafka."""

import json
import shutil
import time
from collections import Counter
from datetime import UTC, datetime

import fastavro
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from tests.broker import wire
from tests.broker.registry import LocalRegistry
from tests.broker.rig import FEW_PREDICTORS
from tests.course import examples
from tests.wire.schemas import record


def analysed(rig, path, *flags):
    return json.loads(rig.command("analyze", path, "--json", *flags).stdout)


def test_a_real_log_keyed_by_student_gives_one_prediction_for_each_answer(rig, data):
    rig.command("produce", data / "logs" / "assistments09-train.csv")
    service = rig.start()
    posterior = rig.settled({"default": 220_070}, timeout=250)["default"]
    predictions = rig.read("predictions", 220_070)
    assert posterior["n"] == len(predictions) == 220_070
    assert len({(p["source_partition"], p["source_offset"]) for p in predictions}) == 220_070
    assert {p["source_partition"] for p in predictions} == {0, 1, 2}
    assert posterior["evaluation"]["auc"] > 0.75
    reply = json.loads(rig.command("rank", "--student", 1898, 16080, 609, "--json").stdout)
    assert {p["problem_id"]: p["skill_id"] for p in reply["problems"]} == {
        "16080": "41",
        "609": "82",
    }
    assert service.metric("streambma_update_seconds_bucket", le="+Inf") > 0
    assert service.metric("streambma_end_to_end_seconds_count") == 220_070
    service.stop()


@pytest.mark.parametrize("method", ["shared", "per-model"])
def test_keyed_by_course_it_equals_analyze_across_restarts_and_a_lost_folder(rig, method):
    path = examples.write_csv(rig.folder / "all.csv", examples.answers(3_000, "default"))
    rig.settings |= FEW_PREDICTORS | {"model.sample_size": 512}
    if method == "per-model":
        rig.settings |= {"model.method": "per-model", "model.batch_size": 19}
    header, *lines = path.read_text().splitlines(keepends=True)
    cuts = [0, len(lines) // 2, 3 * len(lines) // 4, len(lines)]
    for part in range(3):
        (rig.folder / "part.csv").write_text(header + "".join(lines[cuts[part] : cuts[part + 1]]))
        rig.command("produce", rig.folder / "part.csv", "--key", "course")
        if part == 2:
            shutil.rmtree(rig.state())
        service = rig.start()
        rig.until(lambda s=service: s.metric("streambma_events_total", kind="answer"), "answers")
        if part == 2:
            posterior = rig.settled({"default": len(lines)}, timeout=250)["default"]
        service.stop()
    expected = analysed(rig, path)
    assert posterior["n"] == expected["n"] == len(lines)
    assert posterior["pips"] == pytest.approx(expected["pips"], abs=1e-9)
    assert posterior["evaluation"] == expected["evaluation"]


def test_outputs_and_metrics_tell_each_courses_story(rig):
    rig.settings |= FEW_PREDICTORS | {"metrics.max_courses": 2, "batch.settle_after_ms": 1_000}
    service, odd = rig.start(environment={"TZ": "NZST-12"}), 'a "b"\n{代数}\\'
    rig.send("requests", [examples.request("early")])
    assert rig.read("rankings", 1)[0]["status"] == "NOT_READY"

    instant = datetime(2024, 3, 1, 12, tzinfo=UTC)
    sent = [
        a | {"event_id": f"e{i}", "timestamp": instant} for i, a in enumerate(examples.answers(400))
    ]
    rig.send(
        "responses", sent + sent[100:110] + examples.answers(300, odd) + examples.answers(3, "tiny")
    )
    posteriors = rig.settled({"algebra": 400, odd: 300, "tiny": 3})
    assert (posteriors["algebra"]["n"], posteriors["tiny"]["status"]) == (400, "NOT_READY")
    kinds = [p["settled"] for p in rig.read("posteriors", 0) if p["course_id"] == "algebra"]
    assert (kinds[0], kinds[-1]) == (False, True)

    own = [p for p in rig.read("predictions", 703) if p["course_id"] == "algebra"]
    own.sort(key=lambda prediction: prediction["sequence"])
    assert [{field: p[field] for field in sent[0]} for p in own] == sent
    assert [p["status"] for p in own] == ["NOT_READY"] * 7 + ["READY"] * 393
    assert all(p["lower"] < p["upper"] and p["n"] < p["sequence"] for p in own[7:])

    rig.send("requests", [examples.request("late")])
    reply = next(r for r in rig.read("rankings", 2) if r["request_id"] == "late")
    assert (reply["status"], len(reply["problems"])) == ("READY", 2)

    # Metrics follow the commit, so a subscriber can be ahead of them.
    rig.until(lambda: service.metric("streambma_events_total", kind="request") == 2, "the metrics")
    shown = {s.labels["course"]: s.value for s in service.samples("streambma_course_answers")}
    assert (shown, service.metric("streambma_courses")) == ({"algebra": 400, odd: 300}, 3)
    pips = {s.labels["term"]: s.value for s in service.samples("streambma_course_pip", course=odd)}
    assert pips == posteriors[odd]["pips"]
    assert (
        service.metric("streambma_course_auc", course=odd) == posteriors[odd]["evaluation"]["auc"]
    )
    assert service.metric("streambma_events_total", kind="repeat") == 10
    assert service.get("/healthz") == (200, "ok\n")

    def work_is_trimmed():
        places = (TopicPartition(rig.topic("work"), p) for p in range(3))
        return any(consumer.get_watermark_offsets(place, 10)[0] > 0 for place in places)

    consumer = Consumer({"bootstrap.servers": rig.broker, "group.id": "look"})
    rig.until(work_is_trimmed, "processed work to be deleted")
    consumer.close()


def test_a_course_that_is_never_quiet_is_settled_now_and_then(rig):
    never_quiet = {"batch.settle_after_ms": 600_000, "batch.settle_every_s": 0.5}
    service, stream = rig.start(settings=FEW_PREDICTORS | never_quiet), examples.answers(20_000)

    def settled_twice():
        rig.send("responses", [stream.pop() for _ in range(20)])
        return len({p["n"] for p in rig.reader("posteriors").poll() if p["settled"]}) > 1

    rig.until(settled_twice, "settled posteriors")
    assert service.metric("streambma_dead_letters_total") == 0


def test_bad_events_become_dead_letters_and_count_once_when_sent_again(rig):
    theirs = record(
        "Theirs", student_id="string", problem_id="string", course_id="string", correct="boolean"
    )
    parsed, good = fastavro.parse_schema(theirs), examples.answers(60)
    bad = {
        None: "empty",
        b'{"correct": true}': "bad_framing",
        wire.encode("responses", good[0])[:-4]: "bad_avro",
        wire.encode("responses", good[0] | {"student_id": None}): "missing_field",
        wire.header_of(parsed) + wire.body_of(parsed, good[0]): "unknown_schema",
    }
    huge = b"x" * 1_040_000
    service = rig.start(settings=FEW_PREDICTORS)
    places = rig.send("responses", [*good[:30], *bad, huge, *good[30:]])
    assert rig.settled({"algebra": 60})["algebra"]["n"] == 60
    letters = {
        m.value(): {k: v.decode() for k, v in m.headers()} for m in rig.read("dead_letters", 6)
    }
    assert (
        letters.pop(huge[:100_000]).items()
        >= {"reason": "too_large", "truncated_from": "1040003"}.items()
    )
    for (value, reason), place in zip(bad.items(), places[30:], strict=False):
        headers = letters[value]
        assert (headers["reason"], headers["topic"]) == (reason, rig.topic("responses"))
        assert (int(headers["partition"]), int(headers["offset"])) == place
        assert service.metric("streambma_dead_letters_total", reason=reason) == 1
    assert "student_id is missing" in rig.command("rank", "p", expect=1).stderr
    assert "Dead letters waiting: 7" in rig.command("dead-letters", "list").stdout
    service.stop()

    (rig.folder / "theirs.avsc").write_text(json.dumps(theirs))
    rig.start(settings=FEW_PREDICTORS | {"responses.schemas": ["theirs.avsc"]})
    again = ("dead-letters", "resend", "--reason", "unknown_schema", "--reason", "too_large")
    assert [rig.command(*again).stdout[-2] for _ in range(2)] == ["1", "0"]
    assert rig.settled({"algebra": 61})["algebra"]["n"] == 61
    listed = map(json.loads, rig.command("dead-letters", "list", "--json").stdout.splitlines())
    assert "unknown_schema" not in Counter(letter["reason"] for letter in listed)


def test_a_failing_course_and_one_too_many_stop_no_other_and_lose_nothing(rig):
    rig.settings |= FEW_PREDICTORS | {"topics.partitions": 1}
    service = rig.start(settings={"limits.courses": 1}, sabotage="failing:broken")
    rig.send("responses", examples.answers(100, "broken"))
    # Within one micro-batch, even a course that fails would take the one place.
    rig.until(lambda: service.metric("streambma_dead_letters_total"), "its dead letter")
    rig.until(lambda: not service.metric("streambma_lag"), "all of its answers")
    for course in ("fine", "surplus"):
        rig.send("responses", examples.answers(100, course))
    rig.until(
        lambda: service.metric("streambma_dead_letters_total", reason="too_many_courses"), "it"
    )
    rig.send("responses", examples.answers(1, "fine"))
    assert rig.settled({"fine": 101}).keys() == {"fine"}
    reasons = {dict(m.headers())["reason"] for m in rig.read("dead_letters", 2)}
    assert reasons == {b"course_failed", b"too_many_courses"}
    service.kill()

    rig.start()
    rig.command("dead-letters", "resend")
    posteriors = rig.settled({"broken": 100, "surplus": 100})
    assert posteriors["broken"]["pips"] == posteriors["surplus"]["pips"]
    assert len(rig.read("predictions", 301)) == 301


def test_with_a_registry_it_maps_fields_and_waits_out_an_outage(rig):
    theirs = record("Theirs", result=record("Result", ok="int", seconds="double"))
    with LocalRegistry("user:hunter2") as registry:
        rig.settings |= {
            "registry.url": registry.url,
            "registry.username": "user",
            "registry.password": "hunter2",
            "responses.fields.correct": "result.ok",
            "predictors.history": False,
            "predictors.supplied.seconds.field": "result.seconds",
            "log.level": "debug",
        }
        header, registry.down = registry.add("theirs", theirs), True
        service = rig.launch()
        rig.until(lambda: "HTTP 500" in service.get("/readyz")[1], "the wait at start")
        registry.down = False
        rig.until(service.is_ready, "the start")

        registry.down = True
        events = [{"result": {"ok": int(i % 10 < i % 7), "seconds": i % 7}} for i in range(300)]
        rig.send("responses", [header + wire.body_of(theirs, event) for event in events])
        rig.until(lambda: "HTTP 500" in service.get("/readyz")[1], "the wait")
        time.sleep(1.5)
        registry.down = False
        assert rig.settled({"default": 300})["default"]["pips"]["seconds"] > 0.99
        assert rig.read("dead_letters", 0) == []

        rig.send("responses", [b"\0\0\0\1\0"])
        assert dict(rig.read("dead_letters", 1)[0].headers())["reason"] == b"unknown_schema"
        (schema_id,) = registry.subjects[f"{rig.topic('predictions')}-value"]
        assert {m.value()[:5] for m in rig.raw("predictions")} == {b"\0" + schema_id.to_bytes(4)}

        (rig.folder / "next.csv").write_text("problem_id,seconds\nquick,0\nslow,6\n")
        shown = rig.command("rank", "--candidates", rig.folder / "next.csv").stdout
        assert shown.index("slow") < shown.index("quick")
        assert "hunter2" not in service.log + service.get("/metrics")[1]


def test_large_events_that_must_wait_do_not_fill_its_memory(rig):
    theirs = record(
        "Theirs", student_id="string", problem_id="string", correct="int", essay="string"
    )
    event = {"student_id": "s", "problem_id": "p", "correct": 1, "essay": "x" * 400_000}
    with LocalRegistry() as registry:
        header = registry.add("theirs", theirs)
        # So small a backlog is full at once, and its partition is paused for the rest of the wait.
        service = rig.start(
            "a", FEW_PREDICTORS | {"registry.url": registry.url}, "small-backlog:8000000"
        )
        before, registry.down = service.metric("process_resident_memory_bytes"), True
        rig.send("responses", [header + wire.body_of(theirs, event)] * 600)
        calls = registry.calls
        rig.until(lambda: registry.calls > calls + 5, "several tries")
        assert service.metric("process_resident_memory_bytes") < before + 120e6
        registry.down = False
        offsets = [p["source_offset"] for p in rig.read("predictions", 600)]
        assert sorted(offsets) == list(range(600))


def test_input_written_in_transactions_is_read_committed_and_its_lag_reaches_zero(rig):
    service = rig.start(settings=FEW_PREDICTORS)
    producer = Producer({"bootstrap.servers": rig.broker, "transactional.id": rig.prefix + "-app"})
    producer.init_transactions(30)
    for end in (producer.commit_transaction, producer.abort_transaction):
        producer.begin_transaction()
        for answer in examples.answers(50):
            producer.produce(rig.topic("responses"), wire.encode("responses", answer), partition=0)
        producer.flush(30)
        end(30)
    assert rig.settled({"algebra": 50})["algebra"]["n"] == 50

    consumer = Consumer({"bootstrap.servers": rig.broker, "group.id": rig.prefix})
    place = [TopicPartition(rig.topic("responses"), 0)]
    rig.until(lambda: consumer.committed(place, 10)[0].offset == 102, "the last marker's offset")
    consumer.close()
    rig.until(lambda: [s.value for s in service.samples("streambma_lag")] == [0] * 9, "no lag")
    assert len(rig.read("predictions", 50)) == 50


def test_a_record_that_the_broker_refuses_stops_it_with_a_reason_and_loses_nothing(rig):
    service = rig.start(settings=FEW_PREDICTORS)
    rig.configure("changelog", {"max.message.bytes": 2_000})
    rig.send("responses", examples.answers(200))
    assert "take records of 1 MB" in service.refusal()
    rig.configure("changelog", {"max.message.bytes": 1_048_588})
    rig.start(settings=FEW_PREDICTORS)
    assert rig.settled({"algebra": 200})["algebra"]["n"] == len(rig.read("predictions", 200)) == 200


def test_courses_that_do_not_fit_in_memory_are_reopened_without_a_trace(rig):
    """Each course's draws take 7 MB, and there is room for three."""
    rig.settings |= FEW_PREDICTORS | {"model.draws": 100_000, "state.memory_mb": 704}
    stream, courses = examples.answers(60), [f"course-{i}" for i in range(10)]
    service = rig.start(sabotage="count-opens")
    for sent in (20, 40, 60):
        part = stream[sent - 20 : sent]
        rig.send("responses", [a | {"course_id": course} for course in courses for a in part])
        posteriors = rig.settled(dict.fromkeys(courses, sent))
    expected = analysed(rig, examples.write_csv(rig.folder / "all.csv", stream))
    assert [posteriors[course]["pips"] for course in courses] == [expected["pips"]] * 10
    assert service.log.count("opened") > 20
