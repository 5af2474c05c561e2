"""Examine and arrange a whole log of answers, whichever source it was read from.

Whatever needs all of a log's rows, and nothing of its format, belongs here.
"""
