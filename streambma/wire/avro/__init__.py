"""Avro schemas, the two framings, and the schema registry."""
