"""Taking up the partitions that the consumer group assigns, and watching that all are read."""
