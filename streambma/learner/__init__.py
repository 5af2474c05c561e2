"""The learner, which `streambma run` starts: it learns answers and publishes. Start at loop.py."""
