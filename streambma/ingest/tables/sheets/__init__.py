"""Hold the cells of a file, and convert them a column at a time."""
