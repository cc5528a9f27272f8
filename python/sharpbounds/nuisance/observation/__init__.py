"""How the outcome was observed: one interface, and a file for each way."""
