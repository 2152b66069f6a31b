"""A power-flow case as plain records, whatever file it came from, and what completes it."""
