"""One unattended run, from a project file to a verdict and a report."""
