"""What our own topics hold: Avro, the registry, work records and outputs."""
