"""`make soak`: seeded faults under load and calls, and kills amid migrations and restores."""

import argparse
import shutil
import statistics
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tests.broker.kafka import KafkaUnavailableError, kafka_jars
from tests.faults.sabotage import CHANGES, STEPS
from tests.soak.changes import has_passed, kills_in_changes
from tests.soak.soak import LONGEST_RECOVERY_S, Plan, soak

_HEADER = (
    *("seed", "edition", "brokers", "members", "faults", "answers", "repeats", "requests"),
    *("banks", "wrong banks"),
    *("lost", "doubled", "wrong N", "gap", "calls", "failed", "wrong", "oldest"),
    *("recovery: median, worst", "result"),
)


def run(plan):
    """The outcome, or None after an error. The logs of a run that fails are kept."""
    folder = Path(tempfile.mkdtemp(prefix=f"soak-{plan.seed}-"))
    try:
        outcome = soak(plan, folder, partial(print, file=sys.stderr, flush=True))
    except Exception:
        traceback.print_exc()
        outcome = None
    if outcome and outcome.passed:
        shutil.rmtree(folder)
    else:
        print(f"The logs of seed {plan.seed} are in {folder}", file=sys.stderr)
    return outcome


def run_changes(steps):
    with tempfile.TemporaryDirectory(prefix="soak-changes-") as folder:
        try:
            return kills_in_changes(Path(folder), steps)
        except Exception:
            traceback.print_exc()
            return dict.fromkeys(steps, (set(), False))


def recovery(seconds):
    return f"{statistics.median(seconds):.0f} s, {max(seconds):.0f} s"


def cells(plan, outcome):
    members = f"{plan.members}{', static' if plan.static else ''}"
    setting = (plan.seed, plan.edition, plan.brokers, members)
    if outcome is None:
        return (*setting, *"-" * (len(_HEADER) - len(setting) - 1), "ERROR")
    audit = outcome.audit
    counts = (outcome.faults.total(), *(f"{n:,}" for n in (audit.answers, audit.repeats)))
    counts += (f"{audit.requests:,}", outcome.banks, outcome.wrong_banks)
    errors = (audit.lost, audit.doubled, audit.wrong_n, f"{audit.gap:.1g}")
    replies = outcome.replies
    calls = (f"{replies.calls:,}", replies.failed, replies.wrong, f"{replies.oldest:.0f} s")
    verdict = "ok" if outcome.passed else "FAILED"
    return (*setting, *counts, *errors, *calls, recovery(outcome.recoveries), verdict)


def main():
    parser = argparse.ArgumentParser("make soak ARGS=...", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=[0, 1, 2, 3])
    parser.add_argument("--faults", type=int, default=50, help="at least so many for each seed")
    parser.add_argument("--at-once", type=int, default=2, help="seeds to run side by side")
    parser.add_argument("--steps", nargs="*", choices=STEPS, default=STEPS, help="to kill at")
    given = parser.parse_args()
    kafka_jars()
    plans = [Plan.of(seed, given.faults) for seed in given.seeds]
    with ProcessPoolExecutor(given.at_once) as pool:
        running = pool.map(run, plans)
        changed = list(pool.map(run_changes, filter(None, (given.steps[::2], given.steps[1::2]))))
        outcomes = list(running)
    for row in (_HEADER, ["---"] * len(_HEADER), *map(cells, plans, outcomes)):
        print("|", " | ".join(map(str, row)), "|")
    if finished := list(filter(None, outcomes)):
        kinds = sum((outcome.faults for outcome in finished), Counter())
        seconds = [one for outcome in finished for one in outcome.recoveries]
        print(f"\n{kinds.total()} faults in {len(seconds)} episodes: {dict(kinds.most_common())}")
        print(f"Recovery, median and worst: {recovery(seconds)} (at most {LONGEST_RECOVERY_S} s)")
    for outcome in finished:
        print(f"Seed {outcome.plan.seed}: {outcome.replies}")
    for step, (struck, is_alike) in (pair for part in changed for pair in part.items()):
        verdict = "the same predictions as without" if is_alike else "OTHER PREDICTIONS"
        print(f"Killed at {step}, in {len(struck)} of {len(CHANGES)} kinds of change: {verdict}")
    return all(one and one.passed for one in outcomes) and all(map(has_passed, changed))


if __name__ == "__main__":
    try:
        sys.exit(0 if main() else 1)
    except KafkaUnavailableError as error:
        sys.exit(str(error))
