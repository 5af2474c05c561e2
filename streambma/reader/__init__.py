"""The reader, which `streambma serve` starts: it follows the changelog and answers calls."""
