"""The search behind a robust design: its space, its two models, its evolution strategy and its diagnosis."""
