"""What the notebooks share: where they write, the paper's cases, and the comparison with the paper."""
