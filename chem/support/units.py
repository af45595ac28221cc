"""Constants and units that PySCF lacks, in atomic units."""

from pyscf.data import nist

BOLTZMANN = nist.BOLTZMANN / nist.HARTREE2J  # Eh/K
