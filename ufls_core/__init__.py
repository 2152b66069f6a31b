"""Simulate, check and design under-frequency load shedding (UFLS) schemes."""
