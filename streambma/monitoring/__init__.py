"""Metrics and health checks, for learners and readers alike."""
