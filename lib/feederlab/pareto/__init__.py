"""Trade-offs between objectives: ε-constraint methods, fronts, and rules to choose a point."""
