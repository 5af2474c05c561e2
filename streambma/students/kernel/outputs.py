"""The columns that the kernel gives for each attempt."""

# The five parts come first. These are the other terms.
(
    LOG_ATTEMPTS,
    LOG_SKILL_WINS,
    LOG_SKILL_FAILS,
    LOG_REPEAT_WINS,
    LOG_REPEAT_FAILS,
    LAST_CORRECT,
    LAST_SKILL_CORRECT,
    RECENCY,
    SKILL_RECENCY,
    PROBLEM_RECENCY,
    RECENT_ANSWER,
    RECENT_SKILL_ANSWER,
    RECENT_PROBLEM_ANSWER,
) = range(5, 18)
# These are no terms.
VARIANCE, COURSE_VARIANCE, STUDENT_ANSWERS, SKILL_ANSWERS, PROBLEM_ANSWERS = range(18, 23)
OUTPUTS = 23
