"""The notebooks' figures. Each function returns a matplotlib figure."""
