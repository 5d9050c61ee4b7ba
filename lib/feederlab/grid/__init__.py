"""The case as per-unit arrays, and graph queries on them."""
