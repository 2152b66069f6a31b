"""Advice for the solver: which trips to offer, a start, and a lower bound. Nothing here is ever the answer."""
