"""The explorer: stores that may still be running, and the views of those that have finished."""

from __future__ import annotations

import os

import panel as pn

from ...pipeline.errors import InputError
from ...pipeline.results.reading import ResultOrStore, StorageOptions
from ...pipeline.results.status import status
from ..runs import Run, store_name
from ..text import warnings_html
from .browser import Browser, html_pane
from .progress import progress_html

_POLL_MILLISECONDS = 1000  # progress looks live, and a remote store is not kept busy


class Explorer(pn.viewable.Viewer):
    """The progress of unfinished stores, and a `Browser` of the rest."""

    def __init__(self, *stores: ResultOrStore, storage_options: StorageOptions = None) -> None:
        super().__init__()
        self._stores, self._options = stores, storage_options
        self._runs: dict[int, Run] = {}
        self._progress, self._views = html_pane(), pn.Column(sizing_mode="stretch_both")
        self._layout = pn.Column(self._progress, self._views, sizing_mode="stretch_both")
        self._timer: pn.io.PeriodicCallback | None = None
        self.browser: Browser | None = None
        self.errors: list[InputError] = []
        self._read()

    @property
    def is_waiting(self) -> bool:
        return len(self._runs) < len(self._stores)

    def _read(self) -> None:
        reports, known, self.errors = [], len(self._runs), []
        for position in (each for each in range(len(self._stores)) if each not in self._runs):
            try:
                reports += self._open(position)
            except InputError as error:  # moved, deleted, or out of reach for now
                self.errors.append(error)
                reports.append(warnings_html([str(error)]))
        self._progress.param.update(object="".join(reports), visible=bool(reports))
        if len(self._runs) > known:
            self.browser = Browser([run for _, run in sorted(self._runs.items())], self.browser)
            self._views.objects = [self.browser.layout]

    def _open(self, position: int) -> list[str]:
        """Take a store among the runs, or else give its progress."""
        store, options = self._stores[position], self._options
        is_path = isinstance(store, str | os.PathLike)
        now = status(store, storage_options=options) if is_path else None
        if now and not (now.complete or now.is_extension):  # which leaves a result to show
            return [progress_html(store_name(now.store), now)]
        self._runs[position] = self._named_apart(Run.of(store, storage_options=options), position)
        return []

    def _named_apart(self, run: Run, position: int) -> Run:
        if any(other.name == run.name for other in self._runs.values()):
            run.name += f" ({position + 1})"
        return run

    def refresh(self) -> None:
        self._read()
        if self._timer and not self.is_waiting:
            self._timer.stop()

    def __panel__(self) -> pn.Column:
        if self.is_waiting and not self._timer:
            self._timer = pn.state.add_periodic_callback(self.refresh, _POLL_MILLISECONDS)
        return self._layout


def explorer(*stores: ResultOrStore, storage_options: StorageOptions = None) -> pn.viewable.Viewer:
    """An app to browse and compare results.

    Parameters
    ----------
    *stores : xarray.Dataset, str or path
        Results, or their stores. An unfinished store shows its progress until it finishes.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.

    Returns
    -------
    panel.viewable.Viewer
        The app. In a notebook, end a cell with it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> app = ifga.dashboards.explorer(ifga.solve(well, [0, 1], "exact"))
    """
    if not stores:
        raise InputError("stores: give at least one result, or the path of a store")
    app = Explorer(*stores, storage_options=storage_options)
    if app.errors:
        raise app.errors[0]
    return app
