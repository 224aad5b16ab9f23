"""The report: a store's views as one HTML file that needs no network and no Python."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from bokeh.embed import components
from bokeh.resources import Resources

from ..pipeline.display import html_table
from ..pipeline.errors import InputError
from ..pipeline.results.reading import ResultOrStore, StorageOptions, described
from . import tables
from .catalogue import (
    DENSITY,
    ERROR_VIEWS,
    LONG_CURVES,
    MOMENTUM,
    MOST_SELECTIONS,
    TABLE,
    VIEWS,
    View,
)
from .description import settings, summary
from .files import beside, write_whole
from .plots.elements import panels_of, shrinking
from .plots.thinning import some_of
from .runs import Run, Selection, points_by_panel
from .text import plain, warnings_html

_PIXELS = 240  # along a side of each map, since the page holds them all
_MOST_POINTS = 6  # of a sweep in one plot, so that its curves can be told apart
_MOST_ROWS = 200  # of the configuration, which a long list of modes would swamp
_HOLDER = '<div style="width:{}px">{}</div>'
_MARK = '<!DOCTYPE html>\n<html lang="en" data-generator="inchworm-fga report">'
_PAGE = Template("""$mark
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data: blob:; \
style-src 'unsafe-inline'; script-src 'unsafe-inline' 'unsafe-eval' blob:">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>$title</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #222;
       max-width: 1280px; margin: auto; padding: 1em; }
h2 { border-bottom: 1px solid #ddd; margin-top: 1.6em; }
th { font-weight: normal; color: #666; padding-right: 2em; text-align: left; vertical-align: top; }
body > table th { overflow-wrap: anywhere; min-width: 7em; }
td { font-family: ui-monospace, monospace; overflow-wrap: anywhere; }
.plots { display: flex; flex-wrap: wrap; gap: 16px; }
.plots > div { max-width: 100%; }
.numbers { overflow-x: auto; }
h1, p { overflow-wrap: anywhere; }
$style
</style>
<script>$bokeh</script>
</head>
<body>
<h1>$title</h1>
$body
$plots
</body>
</html>
""")


def report(
    store: ResultOrStore,
    path: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> Path:
    """Write every view that a result can give as one HTML file, which needs no network.

    Parameters
    ----------
    store : xarray.Dataset, str or path
        What `solve` returned, or its store.
    path : str or path, optional
        The file to write. By default, the store's path with ``.html`` for ``.zarr``.
    overwrite : bool
        Whether to replace a file that is not an earlier report.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> _ = ifga.solve(well, [0, 1], "exact", store="run.zarr")
    >>> ifga.dashboards.report("run.zarr").name
    'run.html'
    """
    run = Run.of(store, _PIXELS, storage_options)
    if path is None and "source" not in run.result.encoding:
        raise InputError("path: is needed, since this result has no store; give one, as 'run.html'")
    path = beside(run.result.encoding["source"], ".html") if path is None else path
    target = Path(path).expanduser()
    try:
        if target.is_dir() or not target.parent.is_dir():
            raise InputError(f"cannot write {target}; name a file in a folder that exists")
        if target.exists() and not overwrite and not _is_report(target):
            raise InputError(
                f"{target} exists and is not one of our reports; choose another path, or replace "
                "it with --overwrite (overwrite=True in Python)"
            )
        write_whole(target, _page(run).encode(errors="replace"))
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; choose another path") from None
    return target


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK.encode()


def _selections(view: View, points: list[Selection]) -> Iterator[list[Selection]]:
    """The selections of each plot: a sweep is compared at the last time, a single run over time."""
    if not (view.timed and points[0].run.is_timed):
        yield from points_by_panel(points) if view in LONG_CURVES else [points]
        return
    if len(points) > 1:
        yield points
    dimension = len(points[0].run.axes)
    if len(points) == 1 or (view is DENSITY and dimension == 1):
        is_curves = view in (DENSITY, MOMENTUM) and dimension == 1
        yield from (point.at_times(6 if is_curves else 3) for point in points)
    elif view is DENSITY:
        yield from (point.at_times(3) for point in points[-1:])


def _shown(view: View, points: list[Selection]) -> list[Selection]:
    if view in LONG_CURVES:
        return [point for panel in points_by_panel(points) for point in panel]
    return some_of(points, view.most if view.most > MOST_SELECTIONS else _MOST_POINTS)


def _page(run: Run) -> str:
    every_point = list(run.selections({}))
    body: list[Any] = [_table(summary(run)), warnings_html(run.warnings)]
    for view in VIEWS:
        points = _shown(view, every_point)
        if not (able := [point for point in points if not view.why_not(point)]):
            continue
        parts = [view.draw(selections) for selections in _selections(view, able)]
        body += [f'<h2>{view.title}</h2><div class="plots">']
        body += parts if view is TABLE else [shrinking(one) for p in parts for one in panels_of(p)]
        body += ["</div>"]
        if len(points) < len(every_point):
            body.append(
                f"<p>This shows {len(points)} of the sweep's {len(every_point)} points. "
                "<code>inchworm-fga explore</code> shows them all.</p>"
            )
        if view in ERROR_VIEWS and (caveat := run.result["error_estimate"].attrs.get("comment")):
            body.append(f"<p>About the estimate. {escape(plain(caveat, 600))}</p>")
    body.append(f"<h2>Configuration</h2>{_table(settings(run))}")
    body.append(f"<h2>Versions</h2>{_table(described(run.result, 'versions'))}")
    script, holders = components([part[0] for part in body if not isinstance(part, str)])
    places = iter(holders)
    body = [
        part if isinstance(part, str) else _HOLDER.format(part[1], next(places)) for part in body
    ]
    # Only Bokeh's own code: its usual header would also link Panel's scripts on a CDN.
    bokeh = "\n".join(Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw)
    return _PAGE.substitute(
        mark=_MARK,
        title=escape(run.name),
        style=tables.STYLE,
        bokeh=bokeh,
        body="\n".join(body),
        plots=script,
    )


def _table(texts: Mapping[str, str]) -> str:
    rows = list(texts.items())[:_MOST_ROWS]
    return html_table((plain(key, 100), plain(text, 400)) for key, text in rows)
