"""Read MATPOWER case files. `reader` is the entry."""
