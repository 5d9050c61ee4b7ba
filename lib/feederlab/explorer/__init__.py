"""The interactive explorer, in ipywidgets and anywidget. It fetches nothing."""
