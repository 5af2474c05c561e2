"""The faults of a soak. Each does its harm, and returns once it has stopped doing any."""

import shutil
import signal
import time
from contextlib import ExitStack

from tests.broker.relay import REPLIES, REQUESTS


class Member:
    """A process of the service that can be started again, with a link of its own to the brokers."""

    def __init__(self, rig, name, link, is_static, settings):
        self._rig = rig
        self._name = name
        self.link = link
        self._settings = {
            "kafka.bootstrap_servers": link.address,
            "kafka.instance": name if is_static else None,
            # With an empty folder, a process gives up on brokers that are absent for this long.
            "kafka.timeout_s": 60,
        } | settings
        self.start()

    def start(self):
        self.running = self._rig.launch(self._name, self._settings)

    def wipe(self):
        shutil.rmtree(self._rig.state(self._name), ignore_errors=True)


def kill(member, chance, scale):
    member.running.kill()
    time.sleep(scale * chance.uniform(0, 3))
    member.start()


def kill_and_wipe(member, chance, scale):
    member.running.kill()
    member.wipe()
    member.start()


def freeze(member, chance, scale):
    member.running.signal(signal.SIGSTOP)
    time.sleep(scale * chance.choice([3, 8, 20]))
    member.running.signal(signal.SIGCONT)


def restart(member, chance, scale):
    member.running.expected_to_end = True
    member.running.stop()
    member.start()


def reset(links, chance, scale):
    for _ in range(chance.randint(1, 3)):
        for link in links:
            link.reset()
        time.sleep(chance.uniform(0, 1))


def _lasting(links, seconds, fault):
    with ExitStack() as stack:
        for link in links:
            stack.enter_context(fault(link))
        time.sleep(seconds)


def lose_replies_then_reset(links, chance, scale):
    _lasting(links, scale * chance.uniform(2, 8), lambda link: link.dropping(REPLIES))
    reset(links, chance, scale)


def lose_requests_then_reset(links, chance, scale):
    _lasting(links, scale * chance.uniform(2, 8), lambda link: link.dropping(REQUESTS))
    reset(links, chance, scale)


def go_silent(links, chance, scale):
    """No reset follows, so only their own timeouts free the clients."""
    directions = chance.choice([[REQUESTS], [REPLIES], [REQUESTS, REPLIES]])
    _lasting(links, scale * chance.uniform(2, 10), lambda link: link.dropping(*directions))


def delay(links, chance, scale):
    direction = chance.choice([REQUESTS, REPLIES])
    seconds = chance.uniform(0.1, 2)
    _lasting(links, scale * chance.uniform(3, 8), lambda link: link.delaying(direction, seconds))


def cut(links, chance, scale):
    _lasting(links, scale * chance.choice([3, 8, 20]), lambda link: link.refusing())


def crash_broker(cluster, chance, scale):
    node = chance.randrange(len(cluster.ports))
    cluster.kill(node)
    time.sleep(scale * chance.uniform(0, 5))
    cluster.start(node)
    cluster.await_ready()


def broker_outage(cluster, chance, scale):
    """Every broker is away for a minute."""
    nodes = range(len(cluster.ports))
    for node in nodes:
        cluster.kill(node)
    time.sleep(scale * 60)
    for node in nodes:
        cluster.start(node)
    cluster.await_ready()


def rolling_restart(members, chance, scale):
    for member in members:
        restart(member, chance, scale)
        time.sleep(scale * chance.uniform(2, 5))


OF_A_MEMBER = (kill, kill_and_wipe, freeze)
OF_LINKS = (reset, lose_replies_then_reset, lose_requests_then_reset, go_silent, delay, cut)
