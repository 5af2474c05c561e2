"""Taking up the partitions that the consumer group assigns."""
