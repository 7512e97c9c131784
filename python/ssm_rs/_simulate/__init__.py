"""Simulation of the tests on a `Problem`, and the plans and figures that rest on it."""
