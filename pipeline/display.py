"""HTML tables, for notebooks and pages."""

from collections.abc import Iterable, Mapping, Sequence

from markupsafe import Markup

_LEFT = 'style="text-align:left"'


def html_table(
    rows: Iterable[Sequence[object]], title: str = "", header: Sequence[str] = ()
) -> Markup:
    """All but `Markup` is escaped. Without a ``header``, each row's first cell is its heading."""
    style = "" if header else f" {_LEFT}"  # notebooks would set text to the right
    head, cell = (Markup(f"<{tag}{style}>{{}}</{tag}>") for tag in ("th", "td"))
    lines = [[head.format(name) for name in header]] if header else []
    for first, *rest in rows:
        lines.append([(cell if header else head).format(first), *map(cell.format, rest)])
    caption = Markup(f"<caption {_LEFT}><b>{{}}</b></caption>").format(title) if title else ""
    body = "".join(f"<tr>{''.join(cells)}</tr>" for cells in lines)
    return Markup(f"<table>{caption}{body}</table>")


def progress_table(stages: Mapping[str, tuple[int, int]], title: str = "") -> Markup:
    """A bar for each stage, from its finished tasks and their total."""
    bar = Markup('<progress value="{:d}" max="{:d}"></progress>')
    rows = (
        (stage, bar.format(done, max(total, 1)), f"{done:,} / {total:,}")
        for stage, (done, total) in stages.items()
    )
    return html_table(rows, title)
