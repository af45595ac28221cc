"""The one rule by which every trust region follows its ratio of actual to predicted decrease."""

POOR = 0.25  # below this ratio the step went farther than its model holds
GOOD = 0.7  # above this ratio the model would bear a longer step
SHRINK = 3.0  # with 2, and with GOOD at 0.6, open shells such as FeO take half as many builds again
GROW = 2.0  # a model is trusted only a little beyond where it has been tried


def next_radius(radius: float, length: float, ratio: float, least: float = 0.0) -> float:
    """The radius after a step of this length, shrunk to no less than `least`. A ratio of NaN leaves it as it is."""
    if ratio < POOR:
        return max(length / SHRINK, least)
    if ratio > GOOD:
        return max(radius, GROW * length)
    return radius
