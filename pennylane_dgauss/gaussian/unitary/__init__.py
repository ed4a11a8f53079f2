"""Run programs without measurements or noise, on the modes of the state."""
