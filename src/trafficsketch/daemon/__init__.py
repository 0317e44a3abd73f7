"""The service: a thread for each point, one for reports, and an event loop that serves them."""
