"""Cycle counting: of one series, of each record of an archive, and across the records."""
