"""The numerics, on plain arrays. The book's two chapters on the planner derive them.

Read the files in this order:

    plan.py          the primitives, stacked into vectors and matrices
    year.py          one year's equations, which everything below shares
    system.py        the years joined into a path, and its banded Jacobian
    rest.py          one year joined to itself: the steady state
    newton.py        Newton's method, and Anderson's for steps that are only roughly right
    stages.py        the approach to a market that stalls Newton's method
    sweep.py         a Riccati recursion, which gives large markets a cheaper step
    afar.py          how to bring a path that starts far from rest into its reach
    finite.py        how many years to solve, and which of these methods to try
    accounts.py      utilities, splits and welfare, read off a solution
    static.py        the market of one year, in which nobody looks ahead
    derivatives.py   how a path moves with its primitives

There are N types, men first, C cells that a matching may fill, and O options among G choices.
"""
