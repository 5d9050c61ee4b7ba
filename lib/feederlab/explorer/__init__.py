"""The interactive explorer, in ipywidgets alone, so that it needs no further extension."""
