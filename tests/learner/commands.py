"""Run a command on a rig's topics within the test's process, which saves its start-up."""

from tests.cli.running import run


def command(rig, *arguments, settings=None, expect=0):
    return run(*arguments, "--config", rig.config(settings=settings), expect=expect)
