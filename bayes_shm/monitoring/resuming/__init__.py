"""Monitoring from run to run, when rows may arrive late, twice or corrected."""
