"""Checked signals, their conditioning and quality, and the spectra and lag products that features share."""
