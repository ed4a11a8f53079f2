"""Jobs as a function of their ``traced`` values, with ``adjoint`` or ``shifted`` derivatives."""
