"""The Python interfaces: `KnowledgeTracer` for logs of answers, and `OnlineBMA` for any table."""
