"""Run the benchmarks named on the command line, or all, and write results/benchmarks."""

import argparse
from importlib import import_module
from pathlib import Path

from harness import report, warm_up

NAMES = (
    "proof",
    "grids",
    "large",
    "papers",
    "pickup",
    "siting",
    "outages",
    "search",
    "flow",
    "scale",
    "year",
    "circuits",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument(
        "--out", type=Path, default=Path(__file__).parents[1] / "results/benchmarks"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    warm_up()
    for name in arguments.names or NAMES:
        module = import_module(name)
        report(arguments.out, name, module.__doc__, list(module.measure()))
