"""What a learner holds in memory: its partitions, and a micro-batch's pending changes."""
