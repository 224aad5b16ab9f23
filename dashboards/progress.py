"""An unfinished store's progress, as HTML."""

from html import escape

from ..pipeline.results.status import Status


def progress_html(name: str, status: Status) -> str:
    rows = "".join(
        f'<tr><td style="padding-right:16px">{escape(stage)}</td>'
        f'<td><progress value="{done:d}" max="{max(total, 1):d}" style="width:280px"></progress>'
        f'</td><td style="padding-left:12px;text-align:right">{done:,} / {total:,}</td></tr>'
        for stage, (done, total) in status.stages.items()
    )
    return (
        f"<h3>{escape(name)} is unfinished</h3><table>{rows}</table>"
        "<p>Its plots appear here when it finishes. Totals grow as a run refines itself. "
        "If it has stopped, the same command continues it.</p>"
    )
