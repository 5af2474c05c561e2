"""The steps of docs/operating/upgrading.md under load: up, back, and up again."""

import time

from tests.broker.rig import BRISK, FEW_PREDICTORS, ROOT, Rig
from tests.learner.commands import command
from tests.soak.load import SteadyLoad
from tests.soak.soak import PARTITIONS, await_commits

_MIXED_S = 4


def rolling_upgrade(broker, folder, released):
    """Three members. Each restart keeps its state folder, and moves partitions between releases."""
    settings = BRISK | FEW_PREDICTORS | {"topics.partitions": PARTITIONS, "model.sample_size": 256}
    with Rig(broker, folder, settings) as rig:
        members = {name: rig.start(name, code=released) for name in "abc"}
        with SteadyLoad(rig, seed=0) as load:
            await_commits(rig)
            said = command(rig, "course", "reset", "class-0", "--yes", expect=1).stderr
            assert "Upgrade every member" in said, said
            for code in (ROOT, released, ROOT):
                for name in members:
                    members[name].stop()
                    members[name] = rig.start(name, code=code)
                    await_commits(rig, f"restarting {name}")
                    time.sleep(_MIXED_S)
        audit = load.audit()
        for running in rig.running:
            assert "Traceback" not in running.log, running.log
    print(f"Rolling upgrade, back and up again, in 9 restarts: {audit}", flush=True)
    return audit.passed
