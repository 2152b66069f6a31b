"""An interactive look at the 39-bus system. `session` computes and draws; `controls` holds the widgets."""

from typing import TYPE_CHECKING

from ufls_study.playground.session import Choices, Session

if TYPE_CHECKING:
    from ufls_study.playground.controls import Controls

__all__ = ["Choices", "Playground"]


class Playground(Session):
    """A session that can show its controls in a notebook."""

    def controls(self) -> "Controls":
        """Return the widgets. They need ipywidgets, which comes with the `notebooks` extra."""
        from ufls_study.playground.controls import Controls

        return Controls(self)
