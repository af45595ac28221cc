"""The Riemannian staircase: solve at a low rank, and raise the rank until the point is certified.

Where the certificate fails, its matrix has a negative eigenvalue, and the eigenvector is a direction of descent for a
further column (Journée, Bach, Absil and Sepulchre, 2010; Boumal, 2015).
"""

from .loop import Staircase, staircase

__all__ = ["Staircase", "staircase"]
