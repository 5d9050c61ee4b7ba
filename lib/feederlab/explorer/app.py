"""The explorer: a case to change by hand, and the studies on it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as ui
import numpy as np
import pandas as pd

import feederlab
from feederlab.basics.checks import checked_count, checked_path, checked_type
from feederlab.basics.errors import InputError
from feederlab.basics.summary import LITERAL_HTML, listed
from feederlab.explorer.files import download_links, uploaded_case
from feederlab.explorer.steps import state_after, step_in_words
from feederlab.explorer.widgets import Diagram, Job, Notices, literal, row, uploaded_files
from feederlab.io.load import list_cases, load_case
from feederlab.network.case import Case, branch_name
from feederlab.network.outages import take_out
from feederlab.pareto.front import Front
from feederlab.powerflow.collapse import CollapseError
from feederlab.powerflow.flow import PowerFlow, power_flow
from feederlab.results.result import Result
from feederlab.solvers.choice import integer_solvers
from feederlab.views.scene import Scene, for_report

_FORMULATIONS = ("auto", "search", "exhaustive", "textbook", "franco", "yun", "ferreira")
_METHODS = {
    "reconfigure": _FORMULATIONS,
    "restore": ("auto", "search", "exhaustive", "yun"),
    "schedule": ("auto", "search", "santos"),
    "schedule_front": ("auto", "search", "santos"),
    "site": ("auto", "search", "hooshmand"),
    "site_front": ("auto", "search", "hooshmand"),
}
_COMPARED = [
    "status",
    "loss_kw",
    "model_loss_kw",
    "lower_bound_kw",
    "v_min_pu",
    "seconds",
    "message",
]
_MOST_STEPS = 100
_NARROW = {"width": "15em"}


def explore(case: object = "baran33") -> Explorer:
    """A widget to switch, load, trip and solve a case. Also takes a result or a front."""
    return Explorer(case)


class Explorer(ui.VBox):
    """Made by `explore`. It shows `case` and `flow`; `result` and `front` are its last answers."""

    case: Case
    flow: PowerFlow | None
    result: Result | None = None
    front: Front | None = None

    def __init__(self, source: object) -> None:
        self._notices, self._quiet = Notices(), False
        self._job, self._diagram = Job(self._notices), Diagram(self._clicked)
        self._figures, self._answer, self._links, self._table = (ui.HTML() for _ in range(4))
        self._figures.add_class("feederlab-figures")
        panels = {
            "Solve": self._solving(),
            "Compare": self._comparing(),
            "Export": self._exporting(),
        }
        tabs = ui.Tab(list(panels.values()))
        for place, title in enumerate(panels):
            tabs.set_title(place, title)
        top = [*self._choosing(), self._notices, self._figures, self._stepping()]
        super().__init__([*top, self._diagram, self._job, tabs])
        if isinstance(source, Front | Result):
            self.load(source.case if isinstance(source, Result) else source.choose().case)
            self._remember()
            self._show(source)
        else:
            self.load(source)

    def _on(self, widget: ui.Widget, action: Callable[[Any], Any]) -> Any:
        """Call the action when the user, and not the explorer, changes the widget."""

        def changed(change: Any) -> None:
            if not self._quiet and change.new not in (None, "", (), {}):
                with self._notices.watching():
                    action(change.new)

        widget.observe(changed, "value")
        return widget

    def _set(self, widget: ui.Widget, **traits: Any) -> None:
        self._quiet = True
        try:
            for name, value in traits.items():
                setattr(widget, name, value)
        finally:
            self._quiet = False

    def _choosing(self) -> list[ui.Widget]:
        button = self._notices.button
        self._cases = self._on(
            ui.Dropdown(options=list_cases(), value=None, description="Case"), self.load
        )
        upload = ui.FileUpload(
            accept=".csv,.json,.m,.xlsx,.xls,.ods,.dss", multiple=True, description="Upload"
        )
        self._on(
            upload,
            lambda files: self.load(uploaded_case(uploaded_files(files))),
        )
        self._scale = ui.FloatSlider(1, min=0, max=3, step=0.05, description="Load ×")
        self._on(self._scale, lambda _: self._redraw())
        self._action = ui.ToggleButtons(
            options=["switches", "trips"], description="A click", style={"button_width": "6em"}
        )
        self._undo = button("Undo", self.undo)
        name = ui.Text(description="Branch", placeholder="or type its name", layout=_NARROW)
        return [
            row(self._cases, upload, button("Reset", self._reset), self._undo, self._scale),
            row(
                self._action,
                name,
                button("Switch", lambda: self.toggle(name.value.strip())),
                button("Trip", lambda: self.trip(name.value.strip())),
                button("Restore", partial(self.run, "restore")),
            ),
        ]

    def _solving(self) -> ui.Widget:
        self._study = ui.Dropdown(options=list(_METHODS), description="Study", layout=_NARROW)
        self._method = ui.Dropdown(options=_FORMULATIONS, description="Method", layout=_NARROW)
        self._on(
            self._study, lambda study: self._set(self._method, options=_METHODS[study], index=0)
        )
        solvers = ["auto", *integer_solvers()]
        self._solver = ui.Dropdown(options=solvers, description="Solver", layout=_NARROW)
        self._limit = ui.BoundedFloatText(
            60, min=0.1, max=1e5, description="Seconds", layout=_NARROW
        )
        run = self._notices.button("Run", self.run, button_style="primary")
        return ui.VBox(
            [row(self._study, self._method, self._solver, self._limit, run), self._answer]
        )

    def _comparing(self) -> ui.Widget:
        boxes = [
            ui.Checkbox(
                name in ("auto", "yun"), description=name, indent=False, layout={"width": "8em"}
            )
            for name in _FORMULATIONS
        ]
        go = self._notices.button(
            "Compare", lambda: self.compare(*(b.description for b in boxes if b.value))
        )
        return ui.VBox([row(*boxes, go), self._table])

    def _exporting(self) -> ui.Widget:
        path = ui.Text("result.xlsx", description="Save as", placeholder=".xlsx, .json or a folder")
        return ui.VBox(
            [
                row(path, self._notices.button("Save", lambda: self.save(path.value))),
                row(self._notices.button("Make links", self._make_links), self._links),
            ]
        )

    def _stepping(self) -> ui.Widget:
        self._point = self._on(ui.IntSlider(description="Point"), self._show_point)
        self._period = ui.SelectionSlider(
            options=["-"], description="Period", layout={"width": "28em"}
        )
        self._on(self._period, lambda _: self._redraw())
        self._curve = ui.Image(format="png", layout={"max_width": "26em"})
        self._step = self._on(ui.IntSlider(description="Step"), lambda _: self._redraw())
        self._action_taken = ui.HTML()
        narrow = {"layout": {"width": "6em"}}
        self._steps = row(
            self._step,
            self._notices.button("Back", lambda: self.step(max(self._step.value - 1, 0)), **narrow),
            self._notices.button(
                "Next", lambda: self.step(min(self._step.value + 1, self._step.max)), **narrow
            ),
            self._action_taken,
        )
        return row(ui.VBox([self._point, self._period, self._steps]), self._curve)

    def load(self, case: object) -> None:
        """Start again with anything that `load_case` takes."""
        loaded = load_case(case).replace()
        self._scene = Scene(loaded)
        self._diagram.show(scene=self._scene.data)
        self._set(self._cases, value=loaded.name if loaded.name in self._cases.options else None)
        self._loaded = loaded
        self._reset()

    def _reset(self) -> None:
        self._job.cancel()
        self._job.wait()
        self._edited, self._outages = self._loaded, list[str]()
        self._history: list[tuple[Case, list[str], Result | None]] = []
        self._set(self._scale, value=1)
        self._table.value = ""
        self._show(None)

    def _asked(self) -> Case:
        """The edited case, with its load scaled and its faults isolated."""
        return take_out(self._scaled(), self._outages).isolated

    def _scaled(self) -> Case:
        buses, scale = self._edited.buses, self._scale.value
        if scale == 1:
            return self._edited
        scaled = buses.assign(p_kw=scale * buses.p_kw, q_kvar=scale * buses.q_kvar)
        return self._edited.replace(buses=scaled)

    def _clicked(self, position: int) -> None:
        with self._notices.watching():
            action = self.toggle if self._action.value == "switches" else self.trip
            action(self._edited.branches.index[position])

    def toggle(self, branch: object) -> None:
        """Open a closed branch, or close an open one."""
        case, branch = self._edited, branch_name(self._edited, branch)
        chosen = case.mask("branches", [branch])
        if str(branch) in self._outages or not case.branches.in_service[chosen].all():
            raise InputError(f"branch {branch} is out of service")
        if not case.branches.switchable[chosen].all():
            raise InputError(f"branch {branch} has no switch; to fault it, let a click trip")
        self._edit(case.with_closed(case.branches.closed.to_numpy() ^ chosen), self._outages)

    def trip(self, branch: object) -> None:
        """Take a branch or a source out of service, or put it back."""
        take_out(self._edited, [branch])
        self._edit(self._edited, sorted({*self._outages} ^ {branch_name(self._edited, branch)}))

    def _check_idle(self) -> None:
        if self._job.busy:
            raise InputError("a study is running on this state: wait for it, or cancel it")

    def _remember(self) -> None:
        self._history.append((self._edited, self._outages, self.result))

    def _edit(self, case: Case, outages: list[str]) -> None:
        self._check_idle()
        self._remember()
        self._edited, self._outages = case, outages
        self._hide_steps()
        self._show(None) if self.result and self.result.schedule else self._redraw()

    def undo(self) -> None:
        """Take back the last switching, trip or study."""
        self._check_idle()
        if not self._history:
            raise InputError("there is nothing to undo")
        self._edited, self._outages, result = self._history.pop()
        self._show(None)
        self.result = result if result is None or result.schedule is None else None

    def step(self, number: int) -> None:
        """Show the state after so many actions of the last result's switching order."""
        number = checked_count("number", number)
        if self._order is None:
            raise InputError("there is no switching order to step through: run a study first")
        if number > len(self._order):
            raise InputError(f"the switching order has {len(self._order)} steps, not {number}")
        self._set(self._step, value=number)
        self._redraw()

    def _hide_steps(self) -> None:
        self._order: pd.DataFrame | None = None
        self._steps.layout.display = "none"

    def _options(self) -> dict[str, Any]:
        return {"solver": self._solver.value, "time_limit": self._limit.value}

    def run(self, study: str | None = None) -> None:
        """Start the chosen study, or this one, in the background."""
        name = self._study.value if study is None else study
        if not isinstance(name, str) or name not in _METHODS:
            raise InputError(f"unknown study {name!r}; choose from {', '.join(_METHODS)}")
        method = self._method.value if self._method.value in _METHODS[name] else "auto"
        asked = (self._scaled(), self._outages) if name == "restore" else (self._asked(),)
        solve = partial(getattr(feederlab, name), *asked, method=method, **self._options())

        def work(**watch: Any) -> None:
            answer = solve(**watch)
            self._remember()
            self._show(answer)

        self._job.start(work)

    def compare(self, *methods: str) -> None:
        """Start reconfiguration by each of these methods, for a table with a column each."""
        for method in methods:
            checked_type("a method", method, str, "a method's name")
        case, options = self._asked(), self._options()

        def work(**watch: Any) -> None:
            columns = {}
            for method in (method for method in methods if not watch["cancel"].is_set()):
                try:
                    figures = feederlab.reconfigure(
                        case, method=method, **options, **watch
                    ).to_dict()
                    figures["open_branches"] = listed(figures["open_branches"] or [], 12)
                except InputError as error:
                    figures = {"status": "refused", "message": str(error)}
                columns[method] = {
                    k: round(v, 4) if isinstance(v, float) else v for k, v in figures.items()
                }
                table = pd.DataFrame(columns).reindex([*_COMPARED, "open_branches"]).fillna("")
                self._table.value = _styled(table.to_html(border=0))

        self._job.start(work)

    def cancel(self) -> None:
        """End the running study with its best answer so far."""
        self._job.cancel()

    def wait(self) -> None:
        """Return once the running study has ended."""
        self._job.wait()

    def _last(self) -> Result:
        if self.result is None:
            raise InputError("there is no result yet: run a study first")
        return self.result

    def save(self, path: str) -> None:
        """Save the last result as `Result.save` does, but over no file."""
        if path == "" or checked_path("path", path).is_file():
            raise InputError(f"{path!r} is taken or empty: choose another name")
        self._last().save(path)
        self._links.value = literal(f"Saved {path}")

    def _make_links(self) -> None:
        self._links.value = download_links(self._last())

    def _show(self, answer: Result | Front | None) -> None:
        self.front = answer if isinstance(answer, Front) and len(answer) else None
        for widget in (self._point, self._curve):
            widget.layout.display = "none" if self.front is None else ""
        if self.front is not None:
            self._set(self._point, max=len(self.front) - 1, value=int(self.front.scores().argmax()))
            return self._show_point(self._point.value)
        self._show_result(answer if isinstance(answer, Result) else None)
        self._answer.value = "" if answer is None else _styled(answer._repr_html_())
        return None

    def _show_point(self, point: int) -> None:
        from feederlab.views.front import plot_front

        assert self.front is not None
        figure = plot_front(self.front.table[list(self.front.objectives)], point, "shown")
        figure.set_size_inches(5, 2.8)
        self._curve.value = figure._repr_png_()  # type: ignore[attr-defined]
        self._show_result(self.front[point])
        self._answer.value = _styled(self.front[point]._repr_html_())

    def _show_result(self, result: Result | None) -> None:
        self.result, self._links.value = result, ""
        self._hide_steps()
        schedule = None if result is None else result.schedule
        self._period.layout.display = "none" if schedule is None else ""
        if result is not None and schedule is not None:
            self._set(
                self._period,
                options=list(schedule.periods.index),
                value=result.metrics["shown_period"],
            )
        elif result is not None and (solution := result.solution) is not None:
            # A tripped branch keeps its own state, for when it is put back.
            present, decided = self._edited.branches.closed, solution.branches.closed
            closed = present.where(
                present.index.isin(self._outages), decided.reindex(present.index)
            )
            self._edited = self._edited.with_closed(
                closed.to_numpy(bool), generators=solution.generators
            )
            if (
                decided.index.equals(present.index)
                and 0 < (present != decided).sum() <= _MOST_STEPS
            ):
                self._order, self._steps.layout.display = result.switching, ""
                self._set(self._step, max=len(self._order), value=len(self._order))
        self._redraw()

    def _redraw(self) -> None:
        result, out = self.result, take_out(self._scaled(), self._outages)
        schedule = None if result is None else result.schedule
        self.case = out.isolated if schedule is None else schedule.case_at(self._period.value)
        if result is not None and self._order is not None:
            self._action_taken.value = literal(step_in_words(self._order, self._step.value))
            if self._step.value < len(self._order):
                self.case = state_after(result, self._step.value)
        self._scale.disabled, self._undo.disabled = schedule is not None, not self._history
        try:
            self.flow = power_flow(self.case)
            figures = _figures(self.flow, out.buses)
        except CollapseError as error:
            self.flow, figures = None, literal(str(error), "#b3401a")
        changed = (self.case.branches.closed != self._loaded.branches.closed).to_numpy()
        self._diagram.show(
            state=self._scene.state(self.case, self.flow, changed, np.flatnonzero(out.zone))
        )
        self._figures.value = figures

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        shown = getattr(super(), "_repr_mimebundle_", dict)(**options)
        return shown | ({} if self.flow is None else for_report(self.flow))


def _styled(html: str) -> str:
    return f'<div class="jp-RenderedHTMLCommon {LITERAL_HTML}" style="line-height:1.4">{html}</div>'


def _figures(flow: PowerFlow, zone: list[str]) -> str:
    text = (
        f"{flow.case.name}: {flow.loss_kw:,.2f} kW lost, {flow.served_kw:,.1f} kW served, voltages "
        f"{flow.v_min_pu:.4f} to {flow.v_max_pu:.4f} pu, {'radial' if flow.radial else 'meshed'}"
    )
    faults = f"{len(flow.violations)} violations: {listed(flow.violations, 2, '; ')}"
    verdict = literal(faults, "#b3401a") if flow.violations else literal("No violations", "#00795a")
    isolated = literal(f"The fault's zone stays dark: bus {listed(zone, 8)}") if zone else ""
    return f"<b>{literal(text)}</b>{verdict}{isolated}"
