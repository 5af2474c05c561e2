"""The runs of `streambma analyze --json` that are pinned."""

import csv
from contextlib import chdir

from tests.release.command_line import run_json
from tests.release.recorded import V0_1

METHODS = {
    "shared": "",
    "per-model": "--method per-model --first-batch 200 --batch-size 20 --pool-size 100",
    "offline": "--method offline",
}
# Fewer leading models keep the recorded files small.
_FEW = "--leading 2"
_SEVEN = "correct_rate,log_skill_wins,streak,ability,difficulty,hints,device"

_EDITION_1 = {
    "log": "log.csv.gz",
    "log-per-model": f"log.csv.gz {METHODS['per-model']} {_FEW}",
    "log-offline": f"log.csv.gz --method offline {_FEW}",
    "log-thinned-with-holdout": f"log.csv.gz --sample-size 256 --holdout holdout.csv.gz {_FEW}",
    "log-without-skills": f"no-skills.csv.gz {_FEW}",
    "log-with-times": f"times.csv.gz {_FEW}",
    "log-with-joined-skills": f"joined-skills.csv.gz {_FEW}",
    "log-of-courses-with-event-ids": f"courses.csv.gz --course algebra {_FEW}",
    **{
        f"log-with-supplied-{method}": f"supplied.csv.gz --predictors {_SEVEN} {flags} {_FEW}"
        for method, flags in METHODS.items()
    },
    **{f"table-{method}": f"table.csv.gz --method {method} {_FEW}" for method in METHODS},
    "table-with-priors": (
        "table.csv.gz --factors grade --inclusion noise=0.1 --always practice --max-size 4 "
        "--interactions practice:device --log-f noise=4 --normal sleep=0.5,1 --half-life 300 "
        f"--level 0.8 --draws 200 --seed 3 {_FEW}"
    ),
    "table-searched": (
        f"table.csv.gz --enumeration-limit 2 --beta-binomial 1,3 --coefficient-prior none {_FEW}"
    ),
}
_SIX = "ability,ease,skill_ability,form,hints,device"
_EDITION_2 = {
    **{
        name: _EDITION_1[name]
        for name in (
            *("log", "log-per-model", "log-thinned-with-holdout", "log-without-skills"),
            *("log-with-times", "log-with-joined-skills", "log-of-courses-with-event-ids"),
            "table-with-priors",
        )
    },
    **{
        f"log-with-supplied-{method}": f"supplied.csv.gz --predictors {_SIX} {flags} {_FEW}"
        for method, flags in METHODS.items()
    },
    # 0.2.0 fits more of these models than 0.1.0 did, and bounds the mass of the rest.
    "log-offline-in-edition-1": f"{_EDITION_1['log-offline']} --edition 1",
    "export-with-other-names": (
        f"export.csv.gz --response score --pass-mark 60 --where kind=quiz {_FEW}"
    ),
}
# By edition.
INVENTED = {1: _EDITION_1, 2: _EDITION_2}
# Results that were wrong, by release. The next release's record holds the right ones.
CORRECTED = {(V0_1, "log-offline")}
PUBLIC = {
    "assistments09": "logs/assistments09-train.csv --holdout logs/assistments09-test.csv",
    "dbe-kt22": "logs/dbe-kt22.csv",
    **{
        f"{table}-{method}": f"tables/{table}.csv --response {response} {flags}"
        for table, response in (("pima", "type"), ("birthwt", "low"), ("saheart", "chd"))
        for method, flags in (
            METHODS | {"per-model": "--method per-model --first-batch 150"}
        ).items()
    },
}


def analyze(release, arguments, *more, folder=None, environment=None):
    flags = [f"--{key}={value}" for key, value in release.edition_setting.items()]
    with chdir(folder or release.inputs):
        return run_json("analyze", *flags, *arguments.split(), *more, environment=environment)


def invented_results(release, name):
    return analyze(release, INVENTED[release.edition][name])


def public_figures(release, name, data):
    record = analyze(release, PUBLIC[name], folder=data)
    del record["evaluation"]["calibration"]
    return {key: record[key] for key in ("n", "pips", "coefficients", "evaluation")}


def written_predictions(release, scratch, *more):
    """The columns of the file that `--predictions` writes, for every tenth answer.

    Those of the first forecast are left out, as it differs from one processor to another.
    """
    path = scratch / "predictions.csv"
    analyze(release, f"times.csv.gz --sample-size 256 {_FEW}", "--predictions", path, *more)
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))[40::10]
    return {"forecasts": {column: [_cell(row[column]) for row in rows] for column in rows[0]}}


def _cell(text):
    return float(text) if "." in text else text
