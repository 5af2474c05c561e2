"""Changes to stored state that are not learning: erasures, restores and sweeps."""
