"""A radial state for each period."""
