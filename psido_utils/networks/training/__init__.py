"""Training with validation, checkpoints and recovery. For a first experiment, ``fit`` will do.

``loop`` takes the steps of ``step`` as a ``recipe`` says, on the batches of ``data``, and ``run``
keeps its state on disk.
"""
