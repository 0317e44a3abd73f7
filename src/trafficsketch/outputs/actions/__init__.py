"""Commands and webhooks, which are told when a rule's incident starts and ends."""
