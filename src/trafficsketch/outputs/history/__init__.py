"""The history: past summaries in SQLite, and the answers from them. See docs/history.md."""
