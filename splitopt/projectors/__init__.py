"""The geometry of Y = XXᴴ: local coordinates, multipliers and curvature."""
