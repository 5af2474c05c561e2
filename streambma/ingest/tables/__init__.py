"""Users' tables: reading them, and taking answers and predictors from their columns."""
