"""What the history predictors mean, for a reader who has the page and not the manual."""

from collections.abc import Collection

from streambma.course.predictors import Predictors
from streambma.report.html.markup import Html, join, name, panel, tag

_IN_BOTH = {
    "log_attempts": "the count of the student's answers",
    "log_skill_wins": "the count of the student's right answers on this skill",
    "log_skill_fails": "the count of the student's wrong answers on this skill",
    "log_repeat_wins": "the count of the student's right answers to this problem",
    "log_repeat_fails": "the count of the student's wrong answers to this problem",
    "last_correct": "whether the student's last answer was right",
    "last_skill_correct": "whether the student's last answer on this skill was right",
}
_OF_RATINGS = {
    "correct_rate": "the student's share of right answers",
    "skill_correct_rate": "everyone's share of right answers on this skill",
    "problem_correct_rate": "everyone's share of right answers to this problem",
    "student_skill_rate": "the student's share of right answers on this skill",
    "log_problem_attempts": "the count of everyone's answers to this problem",
    "recent_rate": "the student's share of right answers lately",
    "recent_skill_rate": "the student's share of right answers lately, on this skill",
    "streak": "the student's present run of right answers",
    "ability": "the student's Elo rating",
    "skill_ability": "the student's Elo rating on this skill, on top of ability",
    "difficulty": "the Elo rating of the problem, plus that of its skill",
}
_OF_STUDENT_MODEL = {
    "ability": "the student's lasting strength, over all skills",
    "form": "how far the student has lately been above or below that strength",
    "skill_ability": "the student's strength on this skill, on top of ability and form",
    "problem_ability": "the student's strength on this very problem, on top of the rest",
    "ease": "how easy the problem and its skill are, after the practice that the student has had",
    "recency": "the recency of the student's last answer",
    "skill_recency": "the recency of the student's last answer on this skill",
    "problem_recency": "the recency of the student's last answer to this problem",
    "recent_answer": "recency, made negative if that answer was wrong",
    "recent_skill_answer": "skill_recency, made negative if that answer was wrong",
    "recent_problem_answer": "problem_recency, made negative if that answer was wrong",
}
_WITH_FORGETTING = {
    "ease": "how easy the problem and its skill are, after the student's practice and time away",
}
# By edition.
MEANINGS = {
    1: _IN_BOTH | _OF_RATINGS,
    2: _IN_BOTH | _OF_STUDENT_MODEL,
    3: _IN_BOTH | _OF_STUDENT_MODEL | _WITH_FORGETTING,
}
_SCALES_OF_RATINGS = "Shares run from 0 to 1, and ratings are in log odds."
_SCALES_OF_STUDENT_MODEL = (
    "Strengths, form and ease are in log odds. A recency is 1 just after an answer, 0.13 an hour "
    "later, and 0 without an earlier answer or a time."
)


def glossary(predictors: Predictors, terms: Collection[str]) -> Html:
    """A user's own column may be called `ability` too, so only the derived ones are explained."""
    edition = predictors.edition.number
    entries = [
        tag("div", tag("dt", name(term)), tag("dd", MEANINGS[edition][term]))
        for term in predictors.history
        if term in terms
    ]
    scales = _SCALES_OF_STUDENT_MODEL if predictors.has_student_model else _SCALES_OF_RATINGS
    caption = (
        f"Each is worked out from earlier answers alone. {scales} Counts enter as "
        "log(1 + count), so twice as many adds about 0.69."
    )
    title = "What the predictors mean"
    return panel("glossary", title, caption, tag("dl", entries)) if entries else join()
