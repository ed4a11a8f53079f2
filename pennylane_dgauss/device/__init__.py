"""The PennyLane device, its measurements and its derivatives.

``device`` hands each tape to a ``job``. Without shots, ``exact`` reads the state through
``probes`` and makes results of those in ``readouts``. With shots, ``shots`` samples the product
bases that ``bases`` finds. Both get mid-circuit measurements and noise from ``dynamic``.
"""
