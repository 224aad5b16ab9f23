"""Split-step for wave functions on several surfaces, and on bare levels.

The noise and its schedule are those of one surface. `ensemble.py` propagates samples, `scheme.py`
refines the step, the grid, the box and the samples together, and `solver.py` forecasts the cost.
"""
