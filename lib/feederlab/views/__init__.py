"""Plots and notebook display."""
