"""An unfinished store's progress, as HTML."""

from html import escape

from ...pipeline.display import progress_table
from ...pipeline.results.status import Status


def progress_html(name: str, status: Status) -> str:
    return (
        f"<h3>{escape(name)} is unfinished</h3>{progress_table(status.stages)}"
        "<p>Its plots appear here when it finishes. Totals grow as a run refines itself. "
        "If the run has stopped, starting it again continues it.</p>"
    )
