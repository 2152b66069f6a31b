"""An interactive look at the 39-bus system. `session` computes and draws; `controls` holds the widgets."""

from ufls_core.study.playground.session import Choices, Playground

__all__ = ["Choices", "Playground"]
