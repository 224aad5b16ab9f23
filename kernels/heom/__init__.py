"""The hierarchical equations of motion, in real arithmetic.

system.py     the particle, as matrices in its eigenbasis
labels.py     the baths, as operators on the labels of the auxiliary matrices
generator.py  G, from those two
stepper.py    exp(Gt), by the compiled step of stepping.py
resolvent.py  (σ − G)⁻¹, and from it the poles of G in reduction.py
"""
