"""Setting up a fit, running it, and checking it."""
