"""The typed case, its schema, its validation, its standing loops and its fault zones."""
