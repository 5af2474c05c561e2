"""The student model of docs/how-it-works/method.md, in plain Python: the twin of its kernel."""

import math
from collections import defaultdict
from statistics import fmean

# Record, input, part, starting variance, persistence.
EFFECTS = [
    ("student", "one", "ability", 0.4, 1),
    ("student", "one", "form", 0.02, 0.995),
    ("student", "one", "form", 0.02, 0.8),
    *[("student", x, "ability", 0.005, 1) for x in ("easiness", "new", "odds", "practice")],
    ("on skill", "one", "skill_ability", 0.25, 1),
    ("on skill", "one", "skill_ability", 0.03, 0.8),
    ("on problem", "one", "problem_ability", 0.03, 1),
    ("problem", "one", "ease", 0.6, 1),
    ("problem", "proficiency", "ease", 0.01, 1),
    *[("problem", x, "ease", 0.005, 1) for x in ("on skill 1", "on skill 2", "odds", "new")],
    *[("problem", x, "ease", 0.005, 1) for x in ("surprise 1", "surprise 2", "surprise 3")],
    ("problem", "recency", "ease", 0.005, 1),
    ("skill", "one", "ease", 0.3, 1),
    ("skill", "practice", "ease", 0.01, 1),
    *[("skill", x, "ease", 0.005, 1) for x in ("proficiency", "odds", "nearness", "experience")],
    ("course", "one", "ease", 4, 1),
    *[("course", x, "ease", 0.25, 1) for x in ("practice", "repeats", "nearness", "recency")],
]


def logistic(x):
    return 1 / (1 + math.exp(-x))


class Past(list):
    """A record's answers, each with its time, its surprise and the student's count after it."""

    def wins(self):
        return sum(answer["correct"] for answer in self)

    def fails(self):
        return len(self) - self.wins()

    def last(self):
        return self[-1]["correct"] if self else 0.5

    def surprise(self, back):
        return self[-back]["surprise"] if len(self) >= back else 0

    def recency(self, time):
        if not self or math.isnan(time) or math.isnan(self[-1]["time"]):
            return 0
        return (1 + abs(time - self[-1]["time"]) / 60_000) ** -0.5

    def recent(self, time):
        return self.recency(time) * (2 * self.last() - 1)


class PlainModel:
    def __init__(self):
        self.past = defaultdict(Past)
        self.natural = defaultdict(lambda: (0.0, 0.0))
        self.priors = [effect[3] for effect in EFFECTS]
        self.scores = [0.0] * len(EFFECTS)
        self.information = [0.0] * len(EFFECTS)
        self.usual_rest = defaultdict(float)

    def moments(self, number, key):
        tau, nu = self.natural[number, key]
        variance = 1 / (1 / self.priors[number] + tau)
        return variance * nu, variance

    def attempt(self, student, problem, cell, time, correct=None, frozen=False):
        """The terms, variance and mastery before the answer, which is then learnt if given."""
        skills = {skill for skill in cell.split("~~") if skill} or {""}
        keys = {
            "student": [("student", student)],
            "on skill": [("on skill", student, skill) for skill in skills],
            "on problem": [("on problem", student, problem)],
            "problem": [("problem", problem)],
            "skill": [("skill", skill) for skill in skills],
            "course": [("course",)],
        }
        own, on_problem = (self.past[keys[kind][0]] for kind in ("student", "on problem"))

        def on_skills(value):
            return fmean(value(self.past[key]) for key in keys["on skill"])

        def level(*kinds):
            return sum(
                fmean(self.moments(number, key)[0] for key in keys[kind])
                for number, (kind, x, *_) in enumerate(EFFECTS)
                if kind in kinds and x == "one"
            )

        inputs = {
            "one": 1,
            "practice": on_skills(lambda past: math.log(1 + len(past)) - 1),
            "repeats": math.log(1 + len(on_problem)),
            "experience": math.log(1 + len(own)) / 2 - 2,
            "new": on_skills(lambda past: not past),
            "nearness": on_skills(
                lambda past: (1 + len(own) - past[-1]["count"]) ** -0.5 if past else 0
            ),
            "recency": on_problem.recency(time),
            "on skill 1": on_skills(lambda past: past.surprise(1)),
            "on skill 2": on_skills(lambda past: past.surprise(2)),
            "odds": on_skills(lambda past: math.log((1 + past.wins()) / (1 + past.fails()))),
            "surprise 1": own.surprise(1),
            "surprise 2": own.surprise(2),
            "surprise 3": own.surprise(3),
            "proficiency": level("student", "on skill"),
            "easiness": level("problem", "skill"),
        }
        entries = [
            (number, key, inputs[x] / len(keys[kind]), *self.moments(number, key))
            for number, (kind, x, *_) in enumerate(EFFECTS)
            for key in keys[kind]
        ]
        eta = sum(m * x for _, _, x, m, _ in entries)
        variance = sum(v * x * x for _, _, x, _, v in entries)
        c = (1 + math.pi * variance / 8) ** -0.5
        lasting = [
            (m * x, v * x * x)
            for number, _, x, m, v in entries
            if EFFECTS[number][0] in ("student", "on skill", "skill", "course")
            and EFFECTS[number][1] in ("one", "practice")
            and EFFECTS[number][4] == 1
        ]
        level_of_mastery = sum(mean for mean, _ in lasting)
        found = defaultdict(float)
        for number, _, x, m, _ in entries:
            found[EFFECTS[number][2]] += c * m * x
        found |= {
            "log_attempts": math.log(1 + len(own)),
            "log_skill_wins": on_skills(lambda past: math.log(1 + past.wins())),
            "log_skill_fails": on_skills(lambda past: math.log(1 + past.fails())),
            "log_repeat_wins": math.log(1 + on_problem.wins()),
            "log_repeat_fails": math.log(1 + on_problem.fails()),
            "last_correct": own.last(),
            "last_skill_correct": on_skills(Past.last),
            "recency": own.recency(time),
            "skill_recency": on_skills(lambda past: past.recency(time)),
            "problem_recency": on_problem.recency(time),
            "recent_answer": own.recent(time),
            "recent_skill_answer": on_skills(lambda past: past.recent(time)),
            "recent_problem_answer": on_problem.recent(time),
            "variance": variance,
            "student_answers": len(own),
            "problem_answers": len(self.past["problem", problem]),
            "mastery": level_of_mastery + fmean(self.usual_rest[key] for key in keys["skill"]),
            "mastery_variance": sum(part for _, part in lasting),
        }
        if correct is None:
            return found

        p = logistic(c * eta)
        kinds = ("student", "on skill", "on problem") if frozen else keys
        for number, key, x, m, v in entries:
            if key[0] in kinds:
                self.learn(
                    number, key, m + v * x * (correct - p) * c, v, x * x * p * (1 - p) * c * c
                )
        answer = {"correct": correct, "time": time, "surprise": 2 * (correct - p)}
        answer["count"] = len(own) + 1
        for key in (key for kind in kinds for key in keys[kind]):
            self.past[key].append(answer)
        if not frozen:
            for key in keys["skill"]:
                gap = eta - level_of_mastery - self.usual_rest[key]
                self.usual_rest[key] += gap / min(len(self.past[key]), 500)
            self.learn_variances(entries, eta, c, correct)
        return found

    def learn(self, number, key, mean, variance, information):
        rho, prior = EFFECTS[number][4], self.priors[number]
        variance *= 1 - min(variance * information, 0.9)
        variance = rho**2 * variance + (1 - rho**2) * prior
        self.natural[number, key] = (1 / variance - 1 / prior, rho * mean / variance)

    def learn_variances(self, entries, eta, c, correct):
        p, slopes = logistic(c * eta), defaultdict(float)
        for number, key, x, m, v in entries:
            if key[0] != "course":
                flattening = eta * c * c * math.pi * v * x * x / 16
                slopes[number] += c * v / self.priors[number] * (m * x - flattening)
        for number, slope in slopes.items():
            self.scores[number] += (correct - p) * slope
            self.information[number] += p * (1 - p) * slope**2
            if len(self.past[("course",)]) % 256:
                continue
            pull = 0.001 * math.log(self.priors[number] / EFFECTS[number][3])
            step = (self.scores[number] - pull) / (self.information[number] + 0.1)
            moved = math.log(self.priors[number]) + min(max(step, -0.25), 0.25)
            self.priors[number] = math.exp(min(max(moved, -8), 1.5))
            self.scores[number] = 0
            self.information[number] *= 0.995
