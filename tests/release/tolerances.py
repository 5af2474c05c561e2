"""How far each kind of number may be from a release's: its rounding, but for the cases in LOOSE.

A course's first posteriors rest on hardly more answers than it has columns. There, and in a
stochastic search, a processor's last bits can change which models are sampled and how ties fall.
That moves the early forecasts, and so the scores of all forecasts and the start of the trace. No
settled posterior moves. A calibration bin moves most, when an answer crosses its edge.

Each remark gives the largest difference that `python -m tests.release --each` has shown: on
AVX-512, with OPENBLAS_CORETYPE set to Haswell, Sandybridge or Nehalem, with NUMBA_CPU_NAME set to
haswell or generic, and with NumPy's own vector code turned off by NPY_DISABLE_CPU_FEATURES.
"""

# Nine digits are recorded, which gives the measured 5e-9.
ROUNDING = 1e-8
# The ends of intervals come from logits in single precision, whose last bit is worth up to 3e-8.
SINGLE_ROUNDING = 5e-8

_LOG_OF_18_PREDICTORS = {
    "AUC": 3e-4,  # 1.7e-4
    "log loss": 2e-4,  # 1.2e-4
    "calibration error": 5e-3,  # 3.4e-3
    "calibration bins": 0.025,  # 0.015
    "trace": 0.04,  # 0.031
}
_TRACE_ALONE = {"trace": 0.015}  # 8.2e-3; the scores are of held-out answers
_LONG_LOG = dict.fromkeys(("AUC", "log loss", "calibration error"), 2e-6)  # 1.3e-6
# With 18 predictors. The small courses need these: biology when new, and art in format-2.
_SERVICE = {
    "early forecasts": 0.08,  # 0.061
    "AUC": 6e-3,  # 4.0e-3
    "log loss": 4e-3,  # 2.4e-3
    "calibration error": 8e-3,  # 5.9e-3
    "calibration bins": 0.08,  # 0.059
    "trace": 0.025,  # 0.015
}
# By release and case.
LOOSE = {
    ("0.1.0", "log"): _LOG_OF_18_PREDICTORS,
    ("0.1.0", "log-with-times"): _LOG_OF_18_PREDICTORS,
    ("0.1.0", "log-with-joined-skills"): _LOG_OF_18_PREDICTORS,
    ("0.1.0", "log-thinned-with-holdout"): _TRACE_ALONE,
    ("0.1.0", "log-with-supplied-offline"): {
        "AUC": 1e-4,  # 6.6e-5
        "log loss": 5e-4,  # 3.6e-4
        "calibration error": 1e-4,  # 5.1e-5
        "calibration bins": 0.15,  # 0.12
        "trace": 1e-6,  # 4.1e-7
    },
    ("0.1.0", "table-searched"): {
        "AUC": 4e-5,  # 2.2e-5
        "log loss": 2e-5,  # 1.2e-5
        "calibration error": 4e-6,  # 2.2e-6
        "calibration bins": 2e-5,  # 8.3e-6
        "trace": 3e-3,  # 1.7e-3
    },
    # The 189 rows of birthwt are sorted by their answers.
    ("0.1.0", "birthwt-shared"): {
        "AUC": 6e-3,  # 3.9e-3
        "log loss": 4e-3,  # 3.3e-3
        "calibration error": 3e-4,  # 1.6e-4
    },
    ("0.1.0", "birthwt-offline"): {
        "AUC": 2e-2,  # 1.7e-2
        "log loss": 4e-3,  # 2.9e-3
        "calibration error": 1.5e-3,  # 8.5e-4
    },
    # One PIP of 0.2.0 is 1.0e-6 from the record of 0.1.0, on every processor alike.
    ("0.1.0", "dbe-kt22"): _LONG_LOG | {"PIPs": 1.1e-6},
    ("0.2.0", "dbe-kt22"): _LONG_LOG,
    ("0.2.0", "log"): _LOG_OF_18_PREDICTORS,
    ("0.2.0", "log-with-times"): _LOG_OF_18_PREDICTORS,
    ("0.2.0", "log-thinned-with-holdout"): _TRACE_ALONE,
    ("0.2.0", "log-offline-in-edition-1"): {
        "AUC": 4e-6,  # 1.9e-6
        "log loss": 1.5e-5,  # 6.6e-6
        "calibration error": 6e-6,  # 2.9e-6
        "calibration bins": 5e-5,  # 2.3e-5
        "trace": 0.025,  # 0.016
    },
    ("0.2.0", "default tracer"): _LOG_OF_18_PREDICTORS,
    ("0.2.0", "new service"): _SERVICE,
    ("0.2.0", "http"): _SERVICE,
    ("0.2.0", "format-2"): _SERVICE,
}


def tolerance(release, case, kind):
    usual = SINGLE_ROUNDING if kind in ("predictions", "early forecasts") else ROUNDING
    return LOOSE.get((release.version, case), {}).get(kind, usual)
