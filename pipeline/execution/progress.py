"""Progress by stage, in a terminal or a notebook."""

import html
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..display import progress_table

_NOTEBOOK_INTERVAL = 0.2
_FIRST_LINE, _LONGEST_SILENCE = 10.0, 600.0


class Progress:
    """Counts finished tasks by stage, and shows nothing."""

    def __init__(self) -> None:
        self.stages: dict[str, tuple[int, int]] = {}

    def dashboard(self, link: str) -> None:
        """Announce the Dask dashboard."""

    def advance(self, stage: str, done: int = 1, added: int = 0) -> None:
        finished, total = self.stages.get(stage, (0, 0))
        self.stages[stage] = finished + done, total + added
        self._show(stage)

    def _show(self, stage: str) -> None:
        pass

    def __repr__(self) -> str:
        return ", ".join(f"{stage} {done}/{total}" for stage, (done, total) in self.stages.items())


class _Lines(Progress):
    """For log files: a line at the end, and before that at growing intervals."""

    def __init__(self) -> None:
        super().__init__()
        self._start, self._next = time.monotonic(), _FIRST_LINE

    def dashboard(self, link: str) -> None:
        print(f"Dask dashboard: {link}", flush=True)

    def _show(self, stage: str) -> None:
        if (elapsed := time.monotonic() - self._start) > self._next:
            self._next = elapsed + min(elapsed, _LONGEST_SILENCE)
            self.print_line()

    def print_line(self) -> None:
        if self.stages:
            print(f"Tasks after {time.monotonic() - self._start:.0f} s: {self!r}", flush=True)


class _Bars(_Lines):
    """For terminals: a live bar for each stage."""

    def __init__(self) -> None:
        from rich import progress

        super().__init__()
        columns = progress.BarColumn(), progress.MofNCompleteColumn()
        self.bars = progress.Progress("{task.description}", *columns)
        self._rows: dict[str, Any] = {}

    def _show(self, stage: str) -> None:
        if stage not in self._rows:
            self._rows[stage] = self.bars.add_task(stage)
        done, total = self.stages[stage]
        self.bars.update(self._rows[stage], completed=done, total=total)


class _Notebook(Progress):
    """Plain HTML, which needs no widget extension and survives in a saved notebook."""

    def __init__(self) -> None:
        from IPython.display import display

        super().__init__()
        self._link, self._last = "", 0.0
        self._handle = display(self, display_id=True)

    def dashboard(self, link: str) -> None:
        link = html.escape(link)
        self._link = f'Dask dashboard: <a href="{link}" target="_blank">{link}</a>'
        self.refresh()

    def _show(self, stage: str) -> None:
        if time.monotonic() - self._last > _NOTEBOOK_INTERVAL:
            self.refresh()

    def refresh(self) -> None:
        self._last = time.monotonic()
        if self._handle:
            self._handle.update(self)

    def _repr_html_(self) -> str:
        return f"<div>{self._link}{progress_table(self.stages)}</div>"


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def showing_progress(wanted: bool | None) -> Iterator[Progress]:
    """The display that suits where we are. By default, only a notebook gets one."""
    if wanted is not False and _in_notebook():
        notebook = _Notebook()
        try:
            yield notebook
        finally:
            notebook.refresh()
    elif wanted and sys.stdout.isatty():
        bars = _Bars()
        with bars.bars:
            yield bars
    elif wanted:
        lines = _Lines()
        try:
            yield lines
        finally:
            lines.print_line()
    else:
        yield Progress()
