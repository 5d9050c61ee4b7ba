"""The radial state of least loss."""
