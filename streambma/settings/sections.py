"""Every setting, with its default and its limits. docs/reference/settings.md describes them."""

# ruff: noqa: RUF012 (pydantic copies a default for each instance)

import logging
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from streambma.course.editions import EDITIONS, FIRST, NEWEST, Edition
from streambma.course.predictors import Predictors
from streambma.course.specification import Shape, Specification
from streambma.inference.options import Options
from streambma.inference.terms import MAX_MAGNITUDE, Predictor
from streambma.settings.http import HttpSettings
from streambma.settings.registry import RegistrySettings
from streambma.settings.responses import FieldPath, ResponseSettings
from streambma.settings.section import Name, Section
from streambma.settings.topics import TopicName, TopicSettings

# librdkafka properties that the guarantees rest on, or that have a setting of their own.
_RESERVED = {
    "bootstrap.servers": "set kafka.bootstrap_servers instead",
    "metadata.broker.list": "set kafka.bootstrap_servers instead",
    "group.id": "set kafka.group instead",
    "group.instance.id": "set kafka.instance instead",
    "transactional.id": "set kafka.instance instead",
    **dict.fromkeys(
        (
            *("acks", "request.required.acks", "enable.idempotence", "isolation.level"),
            *("enable.auto.commit", "auto.commit.enable", "auto.offset.reset"),
            *("enable.partition.eof", "group.protocol", "partition.assignment.strategy"),
            "delivery.report.only.error",
        ),
        "exactly-once delivery depends on it",
    ),
}

log = logging.getLogger(__name__)


def _flatten(table: Any, prefix: str = "") -> Any:
    """TOML reads an unquoted `security.protocol` as a table within a table."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{key}.")
        elif prefix + key in _RESERVED:
            raise ValueError(f"{prefix + key!r} cannot be set here: {_RESERVED[prefix + key]}")
        elif reason := _RESERVED.get((prefix + key).removeprefix("topic.")):
            # librdkafka takes this for the property itself.
            log.warning("the Kafka property %s has no effect: %s", prefix + key, reason)
        else:
            flat[prefix + key] = str(value).lower() if isinstance(value, bool) else str(value)
    return flat


_Properties = Annotated[dict[str, SecretStr], BeforeValidator(_flatten)]


class KafkaSettings(Section):
    bootstrap_servers: Name = "localhost:9092"
    group: Name | None = None
    instance: TopicName | None = None
    timeout_s: float = Field(default=10.0, gt=0, le=3600)
    msk_region: Annotated[str, Field(pattern=r"^[a-z]+(-[a-z]+)+-[0-9]+$")] | None = None
    properties: _Properties = {}
    consumer: _Properties = {}
    producer: _Properties = {}


class SuppliedSettings(Section):
    field: FieldPath | None = None
    levels: tuple[str, ...] = ()
    fill: float | str | None = None

    @model_validator(mode="after")
    def _fill_fits(self) -> Self:
        self.fill_value()
        return self

    def fill_value(self) -> float | None:
        """The fill as a value: a number, or the position of a level."""
        if self.fill is None:
            return None
        if self.levels:
            level = self.fill if isinstance(self.fill, str) else f"{self.fill:g}"
            if level not in self.levels:
                raise ValueError("fill must be one of the levels")
            return float(self.levels.index(level))
        if isinstance(self.fill, str) or abs(self.fill) > MAX_MAGNITUDE:
            raise ValueError("fill must be a number, as the predictor has no levels")
        return self.fill


class PredictorSettings(Section):
    # None stands for all of the edition's.
    history: Annotated[
        tuple[str, ...] | None,
        BeforeValidator(lambda on: (None if on else ()) if isinstance(on, bool) else on),
    ] = None
    supplied: dict[Name, SuppliedSettings] = {}

    @classmethod
    def of(cls, predictors: Predictors) -> Self:
        supplied = {p.name: SuppliedSettings(levels=p.levels) for p in predictors.supplied}
        return cls(history=predictors.history, supplied=supplied)

    def chosen(self, edition: Edition) -> Predictors:
        history = edition.history.terms if self.history is None else self.history
        supplied = (Predictor(name, given.levels) for name, given in self.supplied.items())
        return Predictors(history, tuple(supplied), edition)

    def fills(self) -> dict[str, float]:
        fills = {name: given.fill_value() for name, given in self.supplied.items()}
        return {name: fill for name, fill in fills.items() if fill is not None}


class BatchSettings(Section):
    max_events: int = Field(default=50_000, ge=1, le=100_000)
    max_wait_ms: float = Field(default=25.0, ge=1, le=10_000)
    quick_every_s: float | None = Field(default=None, ge=0)
    settle_after_ms: float = Field(default=1_000.0, ge=0)
    settle_every_s: float = Field(default=300.0, gt=0)


class StateSettings(Section):
    directory: Path = Path("streambma-state")
    memory_mb: int = Field(default=1_024, ge=704)
    migrate: bool = False


class LimitSettings(Section):
    message_bytes: int = Field(default=500_000, ge=1_000, le=100_000_000)
    identifier_length: int = Field(default=256, ge=1, le=4_096)
    candidates: int = Field(default=2_000, ge=1, le=10_000)
    courses: int = Field(default=10_000, ge=1)


class MetricSettings(Section):
    enabled: bool = True
    host: Name = "127.0.0.1"
    port: int = Field(default=9464, ge=0, le=65_535)
    max_courses: int = Field(default=200, ge=0)


class LogSettings(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


class Settings(Section):
    edition: int = Field(default=FIRST.number, ge=FIRST.number, le=NEWEST.number)
    kafka: KafkaSettings = KafkaSettings()
    topics: TopicSettings = TopicSettings()
    registry: RegistrySettings = RegistrySettings()
    responses: ResponseSettings = ResponseSettings()
    predictors: PredictorSettings = PredictorSettings()
    model: Options = Options()
    batch: BatchSettings = BatchSettings()
    state: StateSettings = StateSettings()
    limits: LimitSettings = LimitSettings()
    http: HttpSettings = HttpSettings()
    metrics: MetricSettings = MetricSettings()
    log: LogSettings = LogSettings()

    @property
    def group(self) -> str:
        return self.kafka.group or self.topics.prefix

    @property
    def chosen_edition(self) -> Edition:
        return EDITIONS[self.edition]

    @property
    def quick_every_s(self) -> float:
        given = self.batch.quick_every_s
        return self.chosen_edition.quick_every_s if given is None else given

    @property
    def chosen_predictors(self) -> Predictors:
        return self.predictors.chosen(self.chosen_edition)

    @property
    def specification(self) -> Specification:
        return Specification(self.chosen_predictors, self.model)

    def reshaped(self, shape: Shape) -> Self:
        """For stored state of this shape. A supplied predictor that fits it keeps its fill."""
        if self.specification.fits(shape):
            return self
        own = self.specification.reshaped(shape)
        stored = PredictorSettings.of(own.predictors)
        supplied = {
            name: mine
            if (mine := self.predictors.supplied.get(name)) and mine.levels == one.levels
            else one
            for name, one in stored.supplied.items()
        }
        predictors = stored.model_copy(update={"supplied": supplied})
        edition = own.predictors.edition.number
        changes = {"edition": edition, "predictors": predictors, "model": own.options}
        return self.model_copy(update=changes)

    @property
    def names_edition(self) -> bool:
        return "edition" in self.model_fields_set
