"""The planner's tool: read a real grid, then check, design and schedule its load shedding."""

import ufls_core  # noqa: F401  (it makes the import paths of earlier releases work)
