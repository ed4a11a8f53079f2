"""Exact results and samples, from a lowered circuit."""
