"""The typed case, its schema, its validation and graph queries."""
