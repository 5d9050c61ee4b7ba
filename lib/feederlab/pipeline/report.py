"""An executed notebook as one HTML file that fetches nothing."""

from __future__ import annotations

from html import escape

from nbconvert import HTMLExporter
from nbconvert.preprocessors import CSSHTMLHeaderPreprocessor
from nbformat import NotebookNode

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em; }
pre { margin: 0; padding: 0.6em; overflow-x: auto; font-size: 13px; }
img { max-width: 100%; height: auto; }
table { border-collapse: collapse; border: 0; font-size: 14px; }
th, td { border: 0; border-bottom: 1px solid #ddd; padding: 0.2em 0.7em; text-align: right; }
.cell, .output_area { margin: 0.8em 0; }
.output_stderr { color: #666; }
.prompt, .anchor-link { display: none; }
"""


def html_report(notebook: NotebookNode, title: str) -> str:
    """Pictures are embedded. Mathematics stays as TeX, since MathJax would have to be fetched."""
    # The basic template is the cells alone, without the scripts that the others link to.
    exporter = HTMLExporter(template_name="basic")
    exporter.register_preprocessor(CSSHTMLHeaderPreprocessor(style="default"), enabled=True)
    body, resources = exporter.from_notebook_node(notebook)
    return html_page(title, body, "\n".join(resources["inlining"]["css"]))


def html_page(title: str, body: str, style: str) -> str:
    style = _STYLE + style
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{style}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )
