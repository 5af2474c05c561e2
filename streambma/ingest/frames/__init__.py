"""Answers and predictors from data frames and arrays."""
