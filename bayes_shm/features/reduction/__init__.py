"""A few scores from many features."""
