"""Ready-made problems. Each is a `SplittingProblem` of a few lines, and so also an example of how to write one."""

from .clustering import KMeans, OrthogonalNMF
from .eigen import CompressedModes, ConstrainedEigenproblem
from .graphs import GraphBisection, SparseSpectralClustering
from .pca import FairPCA, SparsePCA
from .poses import PoseGraph

__all__ = [
    "CompressedModes",
    "ConstrainedEigenproblem",
    "FairPCA",
    "GraphBisection",
    "KMeans",
    "OrthogonalNMF",
    "PoseGraph",
    "SparsePCA",
    "SparseSpectralClustering",
]
