"""Execute the notebooks and store them with their outputs; with --papers, also the scorecard."""

import argparse
import re
import shutil
import tempfile
from pathlib import Path

import nbformat

import feederlab as fl
from feederlab.reproduction.page import in_five_lines
from feederlab.reproduction.published import PAPERS

ROOT = Path(__file__).resolve().parents[1]
FOLDED = {"collapsed": True, "jupyter": {"outputs_hidden": True, "source_hidden": True}}


def joined(outputs):
    """A kernel sends printed text in pieces."""
    kept = []
    for output in outputs:
        if kept and output.output_type == kept[-1].output_type == "stream":
            kept[-1].text += output.text
        else:
            kept.append(output)
    return kept


def store(executed):
    """Without what differs from run to run, or names this machine."""
    content = nbformat.read(executed, as_version=4)
    content.cells = [c for c in content.cells if "injected-parameters" not in c.metadata.tags]
    content.metadata = {
        "kernelspec": content.metadata.kernelspec,
        "language_info": {"name": "python"},
    }
    for count, cell in enumerate((c for c in content.cells if c.cell_type == "code"), 1):
        cell.execution_count = count
        cell.outputs = joined(output for output in cell.outputs if output.get("name") != "stderr")
        for output in cell.outputs:
            output.update({"execution_count": count} if "execution_count" in output else {})
            if output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None):
                output.data["text/plain"] = "Run this cell to see the widget."
    for cell in content.cells:
        cell.metadata = {k: v for k, v in cell.metadata.items() if v and k in ("tags", "jupyter")}
        if "solution" in cell.metadata.get("tags", ()):
            cell.metadata.update(FOLDED)
    nbformat.write(content, ROOT / "notebooks" / executed.name)


def store_papers(out):
    card, readme = fl.reproduce(out=out, full=True), ROOT / "README.md"
    table = re.compile(r"^\| Paper \|.*?(?=\n\n)", re.MULTILINE | re.DOTALL)
    text = table.sub(lambda _: in_five_lines(card), readme.read_text(encoding="utf-8"))
    readme.write_text(text, encoding="utf-8")
    page = (out / "scorecard.html").read_text(encoding="utf-8")
    links = re.compile(r'href="(runs/[^/"]+/([^"]+))\.html"')
    for path, _ in links.findall(page):
        store(out / f"{path}.ipynb")
    page = links.sub(r'href="../notebooks/\2.ipynb"', page)
    (ROOT / "results/scorecard.html").write_text(page, encoding="utf-8")
    shutil.copy(out / "scorecard.csv", ROOT / "results")


def store_others(names):
    names = names or [name for name in fl.list_notebooks() if not name.startswith(PAPERS)]
    with tempfile.TemporaryDirectory() as out:
        for name in names:
            store(fl.run_notebook(name, out, progress=False).notebook)
    figure = fl.reconfigure("baran33").plot()
    figure.savefig(ROOT / "results/baran33.png", dpi=80)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="notebooks; by default all but the papers'")
    parser.add_argument("--papers", metavar="DIR", type=Path, help="run reproduce --full there")
    arguments = parser.parse_args()
    store_papers(arguments.papers) if arguments.papers else store_others(arguments.names)
