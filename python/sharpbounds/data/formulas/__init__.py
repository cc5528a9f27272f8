"""The text of a formula becomes evaluated variables."""
