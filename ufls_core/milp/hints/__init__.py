"""Advice for the solver: starts from a search, and a lower bound."""
