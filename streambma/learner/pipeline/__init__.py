"""The four steps of a micro-batch: poll, route, update and commit."""
