from functools import cache

import pytest

from tests.broker.rig import Rig
from tests.release import service


@pytest.fixture(scope="session")
def new_service(broker, tmp_path_factory):
    """Gives what is seen of a new service in a release's edition. Each is run only once."""

    @cache
    def observe(release):
        with Rig(broker, tmp_path_factory.mktemp("release")) as rig:
            return service.observe_new_service(release, rig)

    return observe
