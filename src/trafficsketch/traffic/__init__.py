"""Keys, summaries and what can be read from them. No I/O and no clock."""
