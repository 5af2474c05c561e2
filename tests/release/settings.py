"""Values that the releases accept for each setting, and how to give them."""

import json

from tests.release.internals import resolved_settings

_TOPICS = "responses requests posteriors predictions rankings dead_letters work changelog"
_FIELDS = "course student problem skill correct time event_id predictors"
# Every choice, and both ends of every range.
_VALUES = {
    "kafka.bootstrap_servers": ["kafka-1:9092,kafka-2:9092"],
    "kafka.group": ["tutors"],
    "kafka.instance": ["tutor-1"],
    "kafka.timeout_s": [0.5, 3600],
    "kafka.properties.security.protocol": ["SASL_SSL"],
    "kafka.consumer.session.timeout.ms": [20_000],
    "kafka.producer.compression.type": ["zstd"],
    "topics.prefix": ["school.a-1_b"],
    **{f"topics.{role}": [f"own.{role}"] for role in _TOPICS.split()},
    "topics.create": [False],
    "topics.partitions": [1, 10_000],
    "topics.replication_factor": [1, 100],
    "topics.check": [False],
    "topics.trim_work": [False],
    "registry.url": ["https://registry.example/", "http://registry.example:8081"],
    "registry.username": ["ada"],
    "registry.password": ["invented"],
    "registry.ca_file": ["/etc/ca.pem"],
    "responses.schemas": [["/etc/answer.avsc"]],
    **{f"responses.fields.{field}": [f"event.{field}"] for field in _FIELDS.split()},
    "predictors.history": [True, False, ["streak", "ability"]],
    "predictors.supplied.hints.field": ["context.hints"],
    "predictors.supplied.hints.fill": [1.5],
    "predictors.supplied.device.levels": [["phone", "desk"]],
    "model.method": ["per-model", "offline"],
    "model.model_prior": ["bernoulli", "beta-binomial"],
    "model.inclusion": [0.2, {"streak": 0.1}],
    "model.beta_binomial": [[1, 10]],
    "model.always": [["difficulty"]],
    "model.interactions": [["ability:difficulty"]],
    "model.max_size": [0, 1_000],
    "model.coefficient_prior": ["none"],
    "model.log_f": [{"streak": 4}],
    "model.normal": [{"streak": [0.5, 2]}],
    "model.half_life": [10, 200_000.5],
    "model.sample_size": [256, 1_048_576],
    "model.first_batch": [1, 1_000_000],
    "model.batch_size": [1, 1_000_000],
    "model.pool_size": [1, 262_144],
    "model.likelihood": ["plain"],
    "model.enumeration_limit": [0, 24],
    "model.draws": [10, 100_000],
    "model.level": [0.001, 0.999],
    "model.leading": [1, 100],
    "model.seed": [2**63 - 1],
    "batch.max_events": [1, 100_000],
    "batch.max_wait_ms": [1, 10_000],
    "batch.settle_after_ms": [0],
    "batch.settle_every_s": [0.5],
    "state.directory": ["/var/lib/streambma"],
    "state.memory_mb": [704],
    "limits.message_bytes": [1_000, 100_000_000],
    "limits.identifier_length": [1, 4_096],
    "limits.candidates": [1, 10_000],
    "limits.courses": [1],
    "metrics.enabled": [False],
    "metrics.host": ["localhost"],
    "metrics.port": [0, 65_535],
    "metrics.max_courses": [0],
    "log.level": ["debug", "warning", "error"],
    "log.format": ["json"],
    # Those below came with 0.2.0.
    "edition": [1, 2],
    "kafka.msk_region": ["eu-west-1"],
    "topics.responses_pattern": ["answers-.*"],
    "topics.start": ["latest", "2026-09-01T00:00:00Z"],
    "topics.heartbeat_s": [0.1],
    "registry.token": ["invented"],
    "registry.token_url": ["https://login.example/token"],
    "registry.scope": ["schemas"],
    "registry.logical_cluster": ["lsrc-1"],
    "registry.identity_pool": ["pool-1"],
    "registry.certificate_file": ["/etc/client.pem"],
    "registry.key_file": ["/etc/client.key"],
    "registry.key_password": ["invented"],
    "registry.context": ["school", ":.school:"],
    "responses.bare_schema": ["/etc/answer.avsc"],
    "responses.schema_id_header": ["schema-id"],
    "responses.key_format": ["integer"],
    "responses.where": [{"verb": ["answered", "passed"], "graded": True}],
    "responses.pass_mark": [0.5],
    "responses.time_unit": ["days", "s", "ms", "us", "ns"],
    "responses.record_time": [True, False],
    "batch.quick_every_s": [0, 60],
    "state.migrate": [True],
    "http.port": [0, 65_535],
    "http.host": ["localhost"],
    "http.token": ["invented"],
    "http.allow_anonymous": [True],
    "http.advertised_host": ["tutor-1.example"],
    "http.certificate_file": ["/etc/server.pem"],
    "http.key_file": ["/etc/server.key"],
    "http.ca_file": ["/etc/ca.pem"],
    "http.max_body_bytes": [1_000, 100_000_000],
    "http.max_calls": [1, 10_000],
}
_CLIENT = {"registry.client_id": "tutors", "registry.client_secret": "invented"}
_NEEDS = {
    "registry.token_url": _CLIENT,
    "registry.scope": _CLIENT | {"registry.token_url": "https://login.example/token"},
    "registry.key_file": {"registry.certificate_file": "/etc/client.pem"},
    "registry.key_password": {"registry.certificate_file": "/etc/client.pem"},
    "http.key_file": {"http.certificate_file": "/etc/server.pem"},
    "model.inclusion": {"model.model_prior": "bernoulli"},
    "model.beta_binomial": {"model.model_prior": "beta-binomial"},
}
EXAMPLES = [
    *({key: value} | _NEEDS.get(key, {}) for key, values in _VALUES.items() for value in values),
    {"topics.responses": ["homework", "quizzes"]},
    {"responses.fields.student": "$key", "responses.fields.course": "$header.course"},
]


def as_toml(given):
    return "".join(f"{key} = {_toml_value(value)}\n" for key, value in given.items())


def as_variables(given):
    return {
        _variable(key): value if isinstance(value, str) else _toml_value(value)
        for key, value in given.items()
    }


def from_file(given, folder):
    path = folder / "settings.toml"
    path.write_text(as_toml(given))
    return resolved_settings(path, {})


def from_environment(given):
    return resolved_settings(None, as_variables(given))


def _variable(key):
    # Within the name of a librdkafka property, one underscore stands for a dot.
    parts = key.split(".", 2 if key.startswith("kafka.") else -1)
    return "STREAMBMA_" + "__".join(parts).replace(".", "_").upper()


def _toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name} = {_toml_value(v)}" for name, v in value.items()) + "}"
    return json.dumps(value)
