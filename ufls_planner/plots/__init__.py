"""Figures. Each function returns a matplotlib figure in the style of `style`."""
