"""The line with which the machine tells its host that all is well."""

PASSED = "All checks passed."
