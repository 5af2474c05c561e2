"""Convert one value to an id, skills, right or wrong, a number, a level or a time."""
