"""CVXPY blocks that formulations share."""
