"""The blocks of ΨDONet-F and -O in C. A student may skip this.

It stands outside ``networks`` because it needs no Keras, which takes longer to load than a
hundred slices take to reconstruct. ``networks.engines.native`` gives it to Keras.
"""
