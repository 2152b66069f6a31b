"""What the notebooks that go beyond the paper call."""
