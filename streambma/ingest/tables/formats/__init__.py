"""Read the bytes of a file, in each format that is known, into a sheet."""
