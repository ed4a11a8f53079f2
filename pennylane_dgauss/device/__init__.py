"""PennyLane's interface: the device, and the way from its tapes to results and derivatives.

``device`` notes what a call asks for in a ``request``. ``execution`` then picks for each tape how
it is differentiated: by the ``adjoint`` pass, or by running ``shifted`` circuits. Both hand
``job``s to the ``simulator``, and ``planning`` says how each job is computed.
"""
