"""What all studies share: their options, the best answer and bound, and the open model."""
