"""Read CSV and .xlsx tables as people save them. `reader` is the entry."""
