"""The history's files. They are named here, so that a command can tell one without SQLite."""

FILE_NAME = "history.sqlite"
LOG_NAME = f"{FILE_NAME}-wal"
FILE_NAMES = (FILE_NAME, LOG_NAME, f"{FILE_NAME}-shm")
