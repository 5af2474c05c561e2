"""Examine and arrange a whole log of answers, whichever source it was read from."""
