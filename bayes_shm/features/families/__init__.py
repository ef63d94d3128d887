"""The kinds of feature that a feature set may declare, one family a file."""
