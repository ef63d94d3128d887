"""Evidence over time: whether a structure has changed, since when and why, and the verdict on it."""
