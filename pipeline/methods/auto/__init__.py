"""The choice among the methods: the cheapest that is forecast to meet the tolerance.

Each solver forecasts its cost and its own error, which no refinement removes. The forecasts are
formulas and not timings, so the choice is the same on every machine.
"""
