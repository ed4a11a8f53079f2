"""What is trainable in a tape, and how each framework gets its gradient.

``expose`` brings trainable numbers to the surface of the tape, and ``hidden`` finds any that stay
inside. A ``function`` maps those numbers to results, and ``frameworks`` hands it to autograd,
PyTorch or JAX. ``shift_rule`` and ``transforms`` take derivatives by running more circuits.
"""
