"""RocksDB, and the formats of what it holds. docs/reference/state.md describes them."""
