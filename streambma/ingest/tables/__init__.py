"""Take answers and predictors from files: `formats/` reads them, and `sheets/` holds them."""
