"""The student model of docs/how-it-works/method.md, in plain Python: the twin of its kernel."""

import math
from collections import defaultdict
from itertools import accumulate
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
SPANS = (0.02, 1, 4, 16, 64)
ADDED_IN_EDITION_3 = [
    ("on skill", "away 16", "skill_ability", 0.03, 1),
    ("skill", "away 1", "ease", 0.01, 1),
    *[("course", f"away {span}", "ease", 0.25, 1) for span in SPANS],
    *[("course", f"away from problem {span}", "ease", 0.25, 1) for span in (0.02, 1, 16)],
    *[("course", f"faded {span}", "ease", 0.25, 1) for span in SPANS[1:]],
    ("course", "long practice", "ease", 0.1, 1),
    ("course", "new", "ease", 0.05, 1),
    ("course", "rating", "ease", 0.1, 1),
]
LAPSES = {"student": 365, "on skill": 100}
DAY = 86_400_000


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

    def days(self, time):
        return days_between(self[-1]["time"], time) if self else 0

    def away(self, time, span):
        return self.days(time) / (self.days(time) + span)

    def faded(self, time, span):
        """Each answer halves in every span of days that has passed since."""
        times = [*(answer["time"] for answer in self), time]
        gaps = list(map(days_between, times, times[1:]))
        kept = sum(0.5 ** (age / span) for age in accumulate(reversed(gaps)))
        return math.log((6 + len(self)) / (6 + kept))


def days_between(earlier, later):
    return (later - earlier) / DAY if later > earlier else 0


class PlainModel:
    def __init__(self, edition=2):
        self.is_third = edition == 3
        self.effects = EFFECTS + ADDED_IN_EDITION_3 * self.is_third
        self.runs = defaultdict(float)
        self.unseen = defaultdict(float)
        self.skills_of = {}
        self.past = defaultdict(Past)
        self.natural = defaultdict(lambda: (0.0, 0.0))
        self.priors = [effect[3] for effect in self.effects]
        self.scores = [0.0] * len(self.effects)
        self.information = [0.0] * len(self.effects)
        if self.is_third:
            self.natural[len(self.effects) - 1, ("course",)] = (0.0, -0.5 / 0.1)

    def moments(self, number, key):
        tau, nu = self.natural[number, key]
        variance = 1 / (1 / self.priors[number] + tau)
        return variance * nu, variance

    def entry(self, number, key, time):
        """An effect's mean, and its variance after the time away."""
        mean, variance = self.moments(number, key)
        kind, x, *_ = self.effects[number]
        if self.is_third and x == "one" and kind in LAPSES:
            variance += (self.priors[number] - variance) * self.past[key].away(time, LAPSES[kind])
        return mean, variance

    def numbers(self, kind):
        return [number for number, effect in enumerate(self.effects) if effect[0] == kind]

    def mastery(self, student, skill, time):
        """The centre and variance of the log odds, on the average of the skill's problems."""
        problems = [one for one, skills in self.skills_of.items() if skill in skills]
        size = max(len(problems), 1)
        usual = {}
        for kind in ("problem", "on problem"):
            for number in self.numbers(kind):
                each = [self.moments(number, (kind, one)) for one in problems if kind == "problem"]
                mean = sum(m for m, _ in each) / size
                variance = max(sum(v for _, v in each) / size**2, 1e-12)
                usual[number, kind] = (1 / variance - 1 / self.priors[number], mean / variance)
        for (number, kind), natural in usual.items():
            owner = (student,) if kind == "on problem" else ()
            self.natural[number, (kind, *owner, "usual")] = natural
        found = self.attempt(student, "usual", skill, time)
        untried = (1 - 1 / size) ** (len(self.past["on skill", student, skill]) + 1)
        hidden = max(0.6 - self.priors[self.numbers("problem")[0]], 0) * untried
        return found["eta"], found["variance"] + hidden

    def attempt(self, student, problem, cell, time, correct=None, frozen=False, rating=0):
        """The terms and the variance before the answer, which is then learnt if given."""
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
                for number, (kind, x, *_) in enumerate(self.effects)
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
        rated = 0
        if self.is_third:
            first = self.numbers("problem")[0]
            inputs["rating"] = (
                rating * self.moments(first, keys["problem"][0])[1] / self.priors[first]
            )
            rated = inputs["rating"] * self.moments(len(self.effects) - 1, ("course",))[0]
            inputs["easiness"] += rated
            for span in SPANS:
                inputs[f"away {span}"] = on_skills(lambda past, h=span: past.away(time, h))
                inputs[f"faded {span}"] = on_skills(lambda past, h=span: past.faded(time, h))
                inputs[f"away from problem {span}"] = on_problem.away(time, span)
            long_practice = on_skills(lambda past: math.log(1 + len(past) / 6))
            inputs["long practice"] = 0 if math.isnan(time) else long_practice
        entries = [
            (number, key, inputs[x] / len(keys[kind]), *self.entry(number, key, time))
            for number, (kind, x, *_) in enumerate(self.effects)
            for key in keys[kind]
        ]
        eta = sum(m * x for _, _, x, m, _ in entries)
        variance = sum(v * x * x for _, _, x, _, v in entries)
        c = (1 + math.pi * variance / 8) ** -0.5
        found = defaultdict(float)
        for number, _, x, m, _ in entries:
            found[self.effects[number][2]] += c * m * x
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
            "eta": eta,
            "course_variance": sum(v * x * x for _, key, x, _, v in entries if key[0] == "course"),
        }
        if self.is_third and self.runs[student] > 20:
            found |= {
                name: 0 for name in found if name.startswith(("log_", "last_")) or "recen" in name
            }
        if correct is None:
            return found

        p = logistic(c * eta)
        kinds = ("student", "on skill", "on problem") if frozen else keys
        weights = self.weights(student, on_problem, correct)
        for number, key, x, m, v in entries:
            if key[0] in kinds:
                weight = weights.get(key[0], 1)
                information = x * x * p * (1 - p) * c * c * weight
                name = self.effects[number][1]
                is_timed = name.startswith(("away", "faded", "long", "recency"))
                if self.is_third and key[0] == "course" and is_timed:
                    information /= 4
                mean = m + v * x * (correct - p) * c * weight
                if (key[0], name) == ("problem", "one"):
                    mean += rated * v * information
                self.learn(number, key, mean, v, information)
        if not frozen:
            self.skills_of.setdefault(problem, skills)
            step = 1 / min(len(self.past[("course",)]) + 1, 10_000)
            for kind, own_keys in keys.items():
                self.unseen[kind] += step * ((not self.past[min(own_keys)]) - self.unseen[kind])
        answer = {"correct": correct, "time": time, "surprise": 2 * (correct - p)}
        answer["count"] = len(own) + 1
        for key in (key for kind in kinds for key in keys[kind]):
            self.past[key].append(answer)
        if not frozen:
            self.learn_variances(entries, eta, c, correct, weights.get("course", 1))
        return found

    def weights(self, student, on_problem, correct):
        if not self.is_third:
            return {}
        weight = 1 / (1 + (self.runs[student] / 10) ** 4)
        self.runs[student] = self.runs[student] / 2 if correct else self.runs[student] + 1
        more_fails = max(on_problem.fails() - on_problem.wins(), 0)
        return dict.fromkeys(("problem", "skill", "course"), weight / (1 + (more_fails / 2) ** 4))

    def learn(self, number, key, mean, variance, information):
        rho, prior = self.effects[number][4], self.priors[number]
        variance *= 1 - min(variance * information, 0.9)
        variance = rho**2 * variance + (1 - rho**2) * prior
        self.natural[number, key] = (1 / variance - 1 / prior, rho * mean / variance)

    def learn_variances(self, entries, eta, c, correct, weight):
        p, slopes = logistic(c * eta), defaultdict(float)
        for number, key, x, m, v in entries:
            if key[0] != "course":
                flattening = eta * c * c * math.pi * v * x * x / 16
                slopes[number] += c * v / self.priors[number] * (m * x - flattening)
        for number, slope in slopes.items():
            self.scores[number] += (correct - p) * slope * weight
            self.information[number] += p * (1 - p) * slope**2 * weight
            if len(self.past[("course",)]) % 256:
                continue
            pull = 0.001 * math.log(self.priors[number] / self.effects[number][3])
            step = (self.scores[number] - pull) / (self.information[number] + 0.1)
            if self.is_third and self.unseen[self.effects[number][0]] > 0.9:
                step = min(step, math.log(self.effects[number][3] / self.priors[number]))
            moved = math.log(self.priors[number]) + min(max(step, -0.25), 0.25)
            self.priors[number] = math.exp(min(max(moved, -8), 1.5))
            self.scores[number] = 0
            self.information[number] *= 0.995
