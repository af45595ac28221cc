"""The experiments of Su, Hu, Liu and Hu, A Damped Subspace Splitting Algorithm for Constrained Density Functional Theory."""
