"""Speed and memory, for docs/paper/performance.md. Run them with `make bench` on an idle machine."""
