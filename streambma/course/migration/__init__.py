"""Changing a course's model in place, without losing what it has learnt."""
