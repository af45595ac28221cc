"""Lower bounds for quadratic problems with quadratic constraints: the dual of the semidefinite relaxation.

Write X as a matrix V (`layout`). With the result's multipliers for the block and the terms (`pieces`), the objective
is at least c + Tr(VᴴCV) wherever V is feasible (`forms`). The manifold's own multipliers give a matrix M and a number m
with Tr(VᴴMV) ≥ m on it (`frames`). Let S = C − M, and let Tr(VᴴDV) ≤ τ wherever V matters (`weights`). Then

    S + δD ⪰ 0   implies   objective ≥ c + m − δτ,

whatever the number of columns of V (`bound`). At a solution of the relaxation δ is zero. Elsewhere, an eigenvector of
S with a negative eigenvalue is a direction of descent for a further column.

By default the gap must be within 1e-7 of the objective's size, and within 1e-3 of its spread over the manifold. The
bound's own rounding is forgiven only where it is small beside the value or the objective's median term, so weights that
span some fifteen digits leave a result uncertified.
"""

from .bound import Bound, QuadraticDual

__all__ = ["Bound", "QuadraticDual"]
