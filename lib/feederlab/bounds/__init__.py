"""Bounds on the least loss that need no solver."""
