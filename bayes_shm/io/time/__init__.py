"""Dates, clocks, time zones and sampling rates."""
