"""Results of circuits with a few non-Gaussian gates.

``plan`` decides what runs and words the errors. ``exact`` and ``shots`` share the work out among
the light cones, and ``quantities`` evaluates words and outcomes in one of those.
"""
