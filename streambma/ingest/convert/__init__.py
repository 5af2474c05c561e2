"""Convert one value to an id, skills, right or wrong, a number, a level or a time.

There is one converter for each kind of value. Each takes a `Policy`, which holds all that differs
between topics, files and data frames, and raises `UnusableValueError`, which the source then words
for its own users.
"""
