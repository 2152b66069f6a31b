"""The frame that every HTML report shares: one file, no scripts, and all text escaped."""

from base64 import b64encode
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from ufls_core.records.grid import Grid
from ufls_planner.plots.style import figure_bytes
from ufls_planner.wording import printable

# A figure of this size is legible on a phone, and two fit across a sheet of paper.
FIGURE_SIZE_IN = (3.9, 3.2)


def render_page(template: str, *, grid: Grid, notes: Sequence[str], **context: object) -> str:
    """Fill a template that extends `page.html`, which needs `title`, `title_block` and `record`.

    What was assumed about the grid joins the notes, unless one of them says it already.
    """
    unsaid = [text for text in grid.assumptions if not any(text in note for note in notes)]
    context |= {"grid": grid, "notes": [*unsaid, *notes], "version": version("ufls-core")}
    return printable(_environment().get_template(template).render(context))


def image_uri(figure: Figure) -> str:
    """Return a figure as the `src` of an image, where nothing in it can run or clash with the page."""
    return "data:image/svg+xml;base64," + b64encode(figure_bytes(figure, "svg", dpi=200)).decode()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("ufls_planner.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["image_uri"] = image_uri
    return environment
