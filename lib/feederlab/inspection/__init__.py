"""What lets a researcher read a model: its equations, values, duals and conflicts."""
