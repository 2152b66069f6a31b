"""Results as people read them: summaries, tables and self-contained HTML pages."""
