"""Answers and ranking requests from topics, under the user's own field names."""
