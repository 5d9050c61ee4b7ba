"""A workbench for optimising electric distribution networks."""
