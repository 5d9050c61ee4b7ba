"""The papers' printed figures, the verdicts on them, and the scorecard."""
