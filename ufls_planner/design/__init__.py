"""Designing one setting for a whole set of outages. `robust` is the entry."""
