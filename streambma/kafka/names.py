"""What to say about a topic whose name may be mistyped."""

import difflib
import re
from collections.abc import Iterable

from streambma.settings.sections import Settings
from streambma.settings.topics import TOPIC_ROLES


def spelling_hint(settings: Settings, role: str, existing: Iterable[str], name: str = "") -> str:
    """Names the setting, and the topics that are spelt nearly like this one, or like the role's."""
    topics = settings.topics
    others = sorted(set(existing).difference(*map(topics.names, TOPIC_ROLES)))
    folded = {other.lower(): other for other in others}
    near = difflib.get_close_matches((name or topics.name(role)).lower(), folded, n=3, cutoff=0.8)
    guess = f": did you mean {' or '.join(folded[other] for other in near)}?" if near else ""
    return f"Check topics.{role}{guess}"


def refusal_to_create(
    settings: Settings, role: str, existing: Iterable[str], name: str
) -> str | None:
    """Why this missing topic is not the service's to create, if it is not."""
    prefix = f"{settings.topics.prefix}."
    if name.startswith(prefix) or settings.chosen_edition.creates_topics_outside_prefix:
        return None
    return (
        f"{name} is missing, or hidden from this user, and only topics that begin with "
        f"'{prefix}' are created. If the name is right, create it as docs/reference/topics.md "
        f"says. {spelling_hint(settings, role, existing, name)}"
    )


def unmatched_pattern(settings: Settings, existing: Iterable[str]) -> str | None:
    pattern = settings.topics.responses_pattern
    if pattern is None or any(re.fullmatch(pattern, name) for name in existing):
        return None
    return f"no topic's whole name matches topics.responses_pattern, {pattern!r}, as yet"
