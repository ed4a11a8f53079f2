"""A seeded differential test: random programs that cross the features, against dense matrices.

A case is Python source, so the reproduction that a failure prints is the very program that ran.

    case.py       a case, and the weighted choices that it is drawn from
    features/     the writers of circuits, gates, measurements and settings
    script.py     the program that runs a case on dgauss
    reference.py  the same statements on density matrices, one for each branch
    exact.py      what each measurement gives there
    sampled.py    whether a result with shots fits that
    limits.py     the combinations that the device may refuse; any other refusal fails
    judge.py      run, compare and shrink
    long_run.py   the command line

A new feature joins with one file in features/, which is found by itself. It registers writers with
``@CIRCUITS.add(weight)``, ``GATES``, ``CHANNELS``, ``OBSERVABLES`` or ``MEASUREMENTS``, and takes
what it now supports out of limits.py. The reference knows every operator of PennyLane's. An
operator of ours needs a twin in ``reference.DENSE_DG``, and a new type of measurement needs
``@exact.value.register`` or ``@sampled.check.register``.

With tests/ on the path, ``python -m differential --help`` says how to run it long.
"""
