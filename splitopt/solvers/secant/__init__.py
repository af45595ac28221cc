"""The secant solver: one evaluation of f for each step, spent on the minimum of a quadratic model."""

from .solver import Secant, Stationary

__all__ = ["Secant", "Stationary"]
