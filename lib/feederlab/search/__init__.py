"""Compiled searches over the radial states of a grid."""
