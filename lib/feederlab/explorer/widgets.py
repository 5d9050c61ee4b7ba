"""The explorer's building blocks: a diagram that takes clicks, a background job, and text."""

from __future__ import annotations

import json
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import anywidget
import ipywidgets as ui
import traitlets

from feederlab.basics.errors import CaseWarning, InputError
from feederlab.basics.summary import LITERAL_HTML
from feederlab.views.scene import script

_RENDER = """
export default { render({ model, el }) {
  const root = el.appendChild(document.createElement("div"));
  const diagram = new Diagram(root, branch => model.send({ branch }));
  const show = () => diagram.show(JSON.parse(model.get("state")));
  const load = () => { diagram.load(JSON.parse(model.get("scene"))); show(); };
  model.on("change:scene", load);
  model.on("change:state", show);
  load();
} };
"""


def literal(text: str, colour: str = "inherit") -> str:
    look = f"white-space:pre-wrap;line-height:1.4;color:{colour}"
    return f'<div class="{LITERAL_HTML}" style="{look}">{escape(text)}</div>' if text else ""


def row(*children: ui.Widget) -> ui.HBox:
    return ui.HBox(children, layout={"flex_flow": "row wrap", "align_items": "center"})


class Diagram(anywidget.AnyWidget):
    """`clicked` gets the row of the branch. The data go as JSON text, which is quicker to send."""

    _esm = script() + _RENDER
    scene = traitlets.Unicode("null").tag(sync=True)
    state = traitlets.Unicode("null").tag(sync=True)

    def __init__(self, clicked: Callable[[int], None]) -> None:
        super().__init__(layout={"width": "100%"})
        self.on_msg(lambda _, content, __: clicked(int(content["branch"])))

    def show(self, **data: dict[str, Any]) -> None:
        for name, value in data.items():
            setattr(self, name, json.dumps(value, separators=(",", ":")))


def uploaded_files(value: Any) -> dict[str, bytes]:
    """By name. ipywidgets 7 has a dict of them, and 8 a tuple."""
    named = value.items() if isinstance(value, dict) else ((each["name"], each) for each in value)
    return {name: bytes(each["content"]) for name, each in named}


class Notices(ui.HTML):
    """Shows the errors and warnings of what the user did last."""

    @contextmanager
    def watching(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CaseWarning)
            try:
                yield
            except InputError as error:
                self.value = literal(str(error), "#b3401a")
            else:
                doubts = {str(w.message): None for w in caught if w.category is CaseWarning}
                self.value = literal("\n".join(doubts), "#8a6d00")

    def button(self, label: str, action: Callable[[], Any], **look: Any) -> ui.Button:
        def pressed(_: ui.Button) -> None:
            with self.watching():
                action()

        button = ui.Button(description=label, **look)
        button.on_click(pressed)
        return button


class Job(ui.HBox):
    """Runs one study at a time beside the kernel, with its progress and a button to cancel."""

    def __init__(self, notices: Notices) -> None:
        self._notices, self._cancel = notices, threading.Event()
        self._thread: threading.Thread | None = None
        self._line = ui.HTML()
        self._stop = notices.button("Cancel", self.cancel, disabled=True)
        super().__init__([self._stop, self._line], layout={"align_items": "center"})

    @property
    def busy(self) -> bool:
        return not self._stop.disabled

    def cancel(self) -> None:
        self._cancel.set()

    def wait(self) -> None:
        if self._thread is not None:
            self._thread.join()

    def start(self, work: Callable[..., None]) -> None:
        """`work` gets the `progress` and `cancel` options of a study."""
        if self.busy:
            raise InputError("a study is still running: wait for it, or cancel it")

        def say(line: str) -> None:
            self._line.value = literal(line)

        def run() -> None:
            try:
                work(progress=say, cancel=self._cancel)
                say(
                    "Cancelled: this is the best answer so far" if self._cancel.is_set() else "Done"
                )
            except Exception as error:  # A thread's traceback would reach nobody.
                kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                self._line.value = literal(f"{kind}{error}", "#b3401a")
            finally:
                self._stop.disabled = True

        self._cancel.clear()
        self._stop.disabled = False
        say("Running")
        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()
