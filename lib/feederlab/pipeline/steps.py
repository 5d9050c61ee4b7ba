"""Turn a notebook and a grid of parameters, or a YAML pipeline of those, into jobs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import nbformat
import yaml

from feederlab.basics.errors import InputError
from feederlab.io.text import read_text, refusal
from feederlab.pipeline.inputs import InputFinder
from feederlab.pipeline.job import Job
from feederlab.pipeline.notebook import locate, read_notebook
from feederlab.pipeline.parameters import declared_parameters, named

MOST_RUNS = 100_000
_KEYS = ("notebook", "grid", "parameters", "inputs")


@dataclass(frozen=True)
class Step:
    """Relative paths start at `base`."""

    notebook: str | Path
    grid: Mapping[str, Iterable[Any]] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    inputs: Iterable[str] = ()
    base: Path = Path()

    def jobs(self, out: Path, environment: Mapping[str, str] | None = None) -> Iterator[Job]:
        path = locate(self.notebook)
        content = read_notebook(path)
        declared, source = declared_parameters(content), nbformat.writes(content)
        if twice := set(self.grid) & set(self.parameters):
            raise InputError(f"parameter {min(twice)} is both fixed and in the grid")
        fixed = {k: named(declared, k).checked(value) for k, value in self.parameters.items()}
        axes = {}
        for name, values in self.grid.items():
            if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
                raise InputError(f"the grid needs a list of values for {name}, not {values!r}")
            parameter = named(declared, name)
            axes[name] = [parameter.checked(value) for value in values]
            if not axes[name]:
                raise InputError(f"the grid has no values for {name}")
        if (count := math.prod(map(len, axes.values()))) > MOST_RUNS:
            raise InputError(f"the grid has {count:,} points; a sweep takes {MOST_RUNS:,}")
        finder = InputFinder(self.base, out)
        for point in product(*axes.values()):
            given = dict(zip(axes, point, strict=True)) | fixed
            seed = given.get("seed", declared["seed"].default if "seed" in declared else None)
            inputs = finder.find(content, path.parent, given, map(str, self.inputs))
            yield Job(path.stem, source, given, seed, inputs, environment or {})


def is_pipeline(name: str | Path) -> bool:
    return str(name).lower().endswith((".yaml", ".yml"))


def read_pipeline(path: Path) -> list[Step]:
    """Values are read as the types that each notebook declares, so `007` and `no` can be text."""
    try:
        root = yaml.compose(read_text(path), yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"is not valid YAML: {getattr(error, 'problem', error)}"
        raise refusal(path, cause, mark and mark.line + 1) from None
    except RecursionError:
        raise refusal(path, "is nested too deeply") from None
    if root is None:
        raise refusal(path, "is empty")
    reader = _Reader(path)
    if isinstance(root, yaml.MappingNode) and "steps" in (top := reader.mapping(root)):
        reader.only(top, ("steps",))
        root = top["steps"]
    return [reader.step(node) for node in reader.items(root)]


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._left = 10 * MOST_RUNS

    def _refuse(self, node: yaml.Node, cause: str) -> InputError:
        return refusal(self._path, cause, node.start_mark.line + 1)

    def items(self, node: yaml.Node) -> list[yaml.Node]:
        return node.value if isinstance(node, yaml.SequenceNode) else [node]

    def text(self, node: yaml.Node) -> str:
        if not isinstance(node, yaml.ScalarNode):
            raise self._refuse(node, "expected one value, not a list or mapping")
        return node.value

    def mapping(self, node: yaml.Node | None) -> dict[str, yaml.Node]:
        found: dict[str, yaml.Node] = {}
        if node is not None and not isinstance(node, yaml.MappingNode):
            raise self._refuse(node, "expected lines of the form `name: value`")
        for key, value in [] if node is None else node.value:
            if self.text(key) in found:
                raise self._refuse(key, f"{key.value!r} appears twice")
            found[key.value] = value
        return found

    def only(self, found: dict[str, yaml.Node], known: tuple[str, ...]) -> None:
        for key in (key for key in found if key not in known):
            raise self._refuse(found[key], f"unknown key {key!r}; expected {', '.join(known)}")

    def _nested(self, node: yaml.Node, scalar: Any, depth: int = 0) -> Any:
        self._left -= 1
        if depth > 20 or self._left < 0:
            raise self._refuse(node, "this value is too large, or contains itself")
        if isinstance(node, yaml.SequenceNode):
            return [self._nested(item, scalar, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return {k: self._nested(v, scalar, depth + 1) for k, v in self.mapping(node).items()}
        assert isinstance(node, yaml.ScalarNode)
        return node.value if node.style else scalar(node.value)

    def step(self, node: yaml.Node) -> Step:
        found, base = self.mapping(node), self._path.parent
        self.only(found, _KEYS)
        if "notebook" not in found:
            raise self._refuse(node, "this step names no notebook")
        name = self.text(found["notebook"])
        notebook = base / name if (base / name).is_file() else name
        try:
            declared = declared_parameters(read_notebook(locate(notebook)))
        except InputError as error:
            raise self._refuse(found["notebook"], str(error)) from None

        def value(name: str, node: yaml.Node) -> Any:
            try:
                parameter = named(declared, name)
                read = parameter.parsed if isinstance(node, yaml.ScalarNode) else parameter.item
                words = self._nested(
                    node, lambda word: None if word in ("null", "~") else read(word)
                )
                return parameter.checked(words)
            except InputError as error:
                raise (
                    error if hasattr(error, "problems") else self._refuse(node, str(error))
                ) from None

        grid, fixed = (self.mapping(found.get(key)) for key in ("grid", "parameters"))
        return Step(
            notebook,
            {k: [value(k, item) for item in self.items(axis)] for k, axis in grid.items()},
            {k: value(k, item) for k, item in fixed.items()},
            list(map(self.text, self.items(found["inputs"]))) if "inputs" in found else (),
            base,
        )
