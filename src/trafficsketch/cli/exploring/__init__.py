"""`explore` serves the daemon's page and routes on a recording: files, or a stored history."""
