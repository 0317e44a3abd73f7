"""Settings: what they are, and how a file becomes them."""
