"""An executed notebook as one HTML file that fetches nothing."""

from __future__ import annotations

import json
import re
from copy import deepcopy
from html import escape, unescape
from typing import Any
from xml.etree import ElementTree

from bs4 import BeautifulSoup
from latex2mathml.converter import convert_to_element
from nbconvert import HTMLExporter
from nbconvert.preprocessors import CSSHTMLHeaderPreprocessor
from nbformat import NotebookNode
from nbformat.v4 import new_output

from feederlab.views.scene import MIME_TYPE, script

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em; }
pre { margin: 0; padding: 0.6em; overflow-x: auto; font-size: 13px; }
img { max-width: 100%; height: auto; }
table { border-collapse: collapse; border: 0; font-size: 14px; }
th, td { border: 0; border-bottom: 1px solid #ddd; padding: 0.2em 0.7em; text-align: right; }
math { font-family: math, "Cambria Math", "STIX Two Math", "DejaVu Serif", serif; }
math[display=block] { margin: 0.8em 0; }
summary { cursor: pointer; }
.solution { border-left: 3px solid #ddd; padding-left: 0.8em; }
.cell, .output_area { margin: 0.8em 0; }
.output_stderr { color: #666; }
.prompt, .anchor-link { display: none; }
"""
_MATHS = re.compile(
    r"(?<!\\)\$\$(.+?)\$\$|\\\[(.+?)\\\]|(\\begin\{\w+\*?\}.+\\end\{\w+\*?\})"
    r"|(?<!\\)\$([^$]+?)(?<!\\)\$|\\\((.+?)\\\)",
    re.DOTALL,
)
_PROSE = ".text_cell_render, .output_markdown, .output_latex, span[style*='inline-block']"
"""Where maths is meant. Other outputs hold users' text."""
_MOUNT = """
for (const root of document.querySelectorAll("[data-diagram]")) {
  const { scene, state } = JSON.parse(root.dataset.diagram), diagram = new Diagram(root);
  diagram.load(scene);
  diagram.show(state);
}
"""
_FOLDED = {"Solution": ".celltag_solution", "Code": ".celltag_folded:not(.celltag_solution) .input"}
_WIDGET = "application/vnd.jupyter.widget-view+json"


def html_report(notebook: NotebookNode, title: str) -> str:
    """Pictures are embedded, maths becomes MathML, and solutions and hidden code are folded."""
    notebook = deepcopy(notebook)
    notebook.metadata.pop("widgets", None)
    for cell in (cell for cell in notebook.cells if cell.get("outputs")):
        cell.outputs = _with_diagrams(cell.outputs)
    for cell in notebook.cells:
        if cell.metadata.get("jupyter", {}).get("source_hidden"):
            cell.metadata["tags"] = [*cell.metadata.get("tags", ()), "folded"]
    # The basic template is the cells alone, without the scripts that the others link to.
    exporter = HTMLExporter(template_name="basic")
    exporter.register_preprocessor(CSSHTMLHeaderPreprocessor(style="default"), enabled=True)
    body, resources = exporter.from_notebook_node(notebook)
    page = BeautifulSoup(body, "html.parser")
    _typeset(page)
    for label, selector in _FOLDED.items():
        for part in page.select(selector):
            part.wrap(page.new_tag("details", attrs={"class": label.lower()}))
            part.insert_before(summary := page.new_tag("summary"))
            summary.string = label
    code = f"<script>{script()}{_MOUNT}</script>" if page.select("[data-diagram]") else ""
    return html_page(title, f"{page}{code}", "\n".join(resources["inlining"]["css"]))


def drop_diagrams(notebook: NotebookNode) -> None:
    """Only a report can show them."""
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            output.get("data", {}).pop(MIME_TYPE, None)


def _with_diagrams(given: list[NotebookNode]) -> list[NotebookNode]:
    """A diagram that zooms follows its picture, or takes the place of its widget."""
    outputs = []
    for output in given:
        data = output.get("data", {})
        diagram = data.pop(MIME_TYPE, None)
        outputs += [] if diagram and _WIDGET in data else [output]
        if diagram:
            text = escape(json.dumps(diagram, separators=(",", ":")))
            held = f'<div data-diagram="{text}"></div>'
            outputs.append(new_output("display_data", {"text/html": held}))
    return outputs


def _typeset(page: BeautifulSoup) -> None:
    texts = {
        id(text): text for part in page.select(_PROSE) for text in part.find_all(string=_MATHS)
    }
    for text in texts.values():
        if text.find_parent(["pre", "code", "script", "style"]) is None:
            pieces, at = [], 0
            for found in _MATHS.finditer(text):
                pieces += [escape(text[at : found.start()]), _mathml(found)]
                at = found.end()
            text.replace_with(BeautifulSoup("".join(pieces) + escape(text[at:]), "html.parser"))


def _mathml(found: re.Match[str]) -> str:
    """What cannot be converted stays as it was written."""
    kind: Any = found.lastindex
    try:
        tree = convert_to_element(found[kind].strip(), display="block" if kind <= 3 else "inline")
    except Exception:  # The converter has no common class of errors.
        return escape(found[0])
    for node in tree.iter():
        node.text = node.text and unescape(node.text)
        node.attrib.pop("href", None)
    return ElementTree.tostring(tree, encoding="unicode", short_empty_elements=False)


def html_page(title: str, body: str, style: str) -> str:
    style = _STYLE + style
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{style}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )
