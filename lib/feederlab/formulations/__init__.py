"""The flow equations: one module for each paper, and our own."""
