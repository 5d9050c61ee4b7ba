"""An evaluator for the small part of MATLAB that case files use. It has no loops and no I/O."""
