"""Run programs with measurements or noise, on the moments themselves."""
