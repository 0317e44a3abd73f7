"""Incidents: stretches of time in which a target gets too much, or is attacked."""
