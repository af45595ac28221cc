"""Constants and units that PySCF lacks, in atomic units."""

from pyscf.data import nist

BOLTZMANN = nist.BOLTZMANN / nist.HARTREE2J  # Eh/K
GPA = 1e9 * nist.BOHR_SI**3 / nist.HARTREE2J  # Eh/bohr³
