"""PennyLane's interface: the device, and the way from its tapes to results and derivatives.

``device`` notes what a call asks for in a ``request``. ``execution`` then picks for each tape a way
of ``differentiation``, which hands ``job``s to the ``simulator``. ``planning`` says how each job is
computed.
"""
