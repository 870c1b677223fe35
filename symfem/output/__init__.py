"""Documents, plots, result files and exported code."""
