"""The only place that knows HiGHS, SCIP, Clarabel or MOSEK."""
