"""Progress in a terminal, a log or a notebook: tasks by stage, the work in hand, the time left."""

import html
import math
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from dask.utils import format_time

from ...kernels.compilation import is_compiling
from ..display import progress_table
from .activity import Activity, activities
from .clock import Clock

_TICK = 0.25  # seconds between redrawings, which is often enough to look alive
_FIRST_LINE = 0.5  # seconds, within which a finished store is read and nothing need be said
# Between the lines of a log: a share of the time so far, within bounds in seconds.
_SILENT_SHARE, _SILENCES = 0.2, (2.0, 1200.0)
_TELLING = 0.05  # of a graph, before which its rate says little about the rest


class Progress:
    """Knows how far a run is, and shows nothing."""

    is_shown = False

    def __init__(self) -> None:
        self.stages: dict[str, tuple[int, int]] = {}
        self.clocks: Sequence[Clock] = ()
        """Of the points in hand."""
        self.on_workers: list[Activity] = []
        self.workers_compile = False
        self._graph = Clock(), 0
        """Since the last tasks were added, and how many had finished by then."""

    def dashboard(self, link: str) -> None:
        """Announce the Dask dashboard."""

    def advance(self, stage: str, done: int = 1, added: int = 0) -> None:
        finished, total = self.stages.get(stage, (0, 0))
        self.stages = self.stages | {stage: (finished + done, total + added)}  # whole, for `tick`
        if added:
            self._graph = Clock(), self._counts()[0]

    def drop_unfinished(self) -> None:
        self.stages = {stage: (done, done) for stage, (done, _) in self.stages.items() if done}

    def _counts(self) -> tuple[int, int]:
        counts = self.stages.values()
        return sum(done for done, _ in counts), sum(total for _, total in counts)

    def _activities(self) -> list[Activity]:
        return [each for each in activities() + self.on_workers if each.words]

    @property
    def seconds_left(self) -> float:
        """The driver's forecast, or more if the rate of the tasks in hand says so."""
        (since, before), (done, total) = self._graph, self._counts()
        # A task is tracked at several depths, each of which has heard the same.
        partial = sum({each.done or 0 for each in self._activities()})
        share = min((done - before + partial) / max(total - before, 1), 1)
        measured = since.spent * (1 / share - 1) if share > _TELLING else 0
        each_point = (
            min(max(c.end - c.spent, measured + c.end - c.round_end), c.limit - c.spent)
            for c in self.clocks
        )
        return max(each_point, default=measured)

    def news(self) -> str:
        """Such as "propagating 40%, error 2.1e-03 after round 3, about 12 s left"."""
        notes = [f"{a.words} {a.done:.0%}" if a.done else a.words for a in self._activities()[:1]]
        if is_compiling() or self.workers_compile:
            return "compiling, which only a first run needs"
        notes += [clock.news for clock in self.clocks if clock.news and len(self.clocks) == 1]
        if 1 <= (left := self.seconds_left) < math.inf:
            notes.append(f"about {duration(left, digits=2)} left")
        return ", ".join(notes) or ("" if self.stages else "setting up")

    def tick(self) -> None:
        """Called several times a second, from a thread of its own."""

    def finish(self) -> None:
        pass

    def __repr__(self) -> str:
        return ", ".join(f"{stage} {done}/{total}" for stage, (done, total) in self.stages.items())


def duration(seconds: float, digits: int = 1) -> str:
    return f"{float(f'{seconds:.{digits}g}'):g} s" if seconds < 600 else format_time(seconds)


class _Lines(Progress):
    """For log files: a line at the end, and before that at growing intervals."""

    is_shown = True

    def __init__(self) -> None:
        super().__init__()
        self._start, self._next = time.monotonic(), _FIRST_LINE

    def dashboard(self, link: str) -> None:
        print(f"Dask dashboard: {link}", flush=True)

    def tick(self) -> None:
        if (elapsed := time.monotonic() - self._start) > self._next:
            shortest, longest = _SILENCES
            self._next = elapsed + min(max(_SILENT_SHARE * elapsed, shortest), longest)
            # Finished counts are left to the last line, lest the run seem to be over.
            is_counting = any(done < total for done, total in self.stages.values())
            counts = repr(self) if is_counting else ""
            self._print(counts, self.news() or ("" if counts else "working"))

    def finish(self) -> None:
        if self.stages:
            self._print(repr(self), "")

    def _print(self, counts: str, news: str) -> None:
        start, elapsed = "Tasks after" if counts else "After", time.monotonic() - self._start
        # One write, so that the main thread's lines are not mixed into it.
        line = f"{start} {elapsed:.0f} s: {'; '.join(filter(None, [counts, news]))}\n"
        print(line, end="", flush=True)


class _Bars(_Lines):
    """For terminals: a live bar for each stage, above the news."""

    def __init__(self) -> None:
        from rich.live import Live

        super().__init__()
        self._live = Live(auto_refresh=False)
        self._live.start()

    def tick(self) -> None:
        self._draw(f"{time.monotonic() - self._start:.0f} s  {self.news()}")

    def finish(self) -> None:
        self._draw("")
        self._live.stop()

    def _draw(self, news: str) -> None:
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        table = Table.grid(padding=(0, 1))
        for stage, (done, total) in self.stages.items():
            table.add_row(stage, ProgressBar(total, done, width=40), f"{done}/{total}")
        self._live.update(Group(table, Text(news)) if news else table, refresh=True)


class _Notebook(Progress):
    """Plain HTML, which needs no widget extension and survives in a saved notebook."""

    is_shown = True

    def __init__(self) -> None:
        super().__init__()
        self._link = self._news = ""
        self._start, self._lock = time.monotonic(), threading.Lock()
        self._drawn = self._repr_html_()
        self._handle: Any = None

    def dashboard(self, link: str) -> None:
        link = html.escape(link)
        self._link = f'Dask dashboard: <a href="{link}" target="_blank">{link}</a>'
        self._draw(self._news)

    def tick(self) -> None:
        if time.monotonic() - self._start > _FIRST_LINE:
            self._draw(self.news())

    def finish(self) -> None:
        self._draw("")

    def _draw(self, news: str) -> None:
        from IPython.display import display

        with self._lock:
            self._news, before = news, self._drawn
            self._drawn = self._repr_html_()
            if self._drawn != before:
                show = self._handle.update if self._handle else partial(display, display_id=True)
                self._handle = show(self) or self._handle

    def _repr_html_(self) -> str:
        return f"<div>{self._link}{progress_table(self.stages)}{html.escape(self._news)}</div>"


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def showing_progress(wanted: bool | None) -> Iterator[Progress]:
    """The display that suits where we are. By default, only a notebook gets one."""
    if wanted is not False and _in_notebook():
        progress: Progress = _Notebook()
    elif wanted:
        progress = _Bars() if sys.stdout.isatty() else _Lines()
    else:
        yield Progress()
        return
    is_over = threading.Event()

    def keep_ticking() -> None:
        while not is_over.wait(_TICK):
            progress.tick()

    (ticker := threading.Thread(target=keep_ticking, daemon=True)).start()
    try:
        yield progress
    finally:
        is_over.set()
        ticker.join()
        progress.finish()
