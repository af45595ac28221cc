"""The element behind an atom's name. In capitals CA is calcium or a carbon, and only its neighbours can tell which."""

import re
from collections.abc import Sequence

import numpy as np
from pyscf.data import elements

from ..support.arrays import Array
from .structure import Vectors, covalent_radii, neighbours

SYMBOLS = frozenset(elements.ELEMENTS[1:])
HEAVY_HYDROGEN = ("D", "T")
PROTEIN_NAMES = {"CA", "CD", "CE", "NA", "NB", "ND", "NE", "NH", "HE", "HG", "HO", "HS", "OG", "SG"}
PHOSPHATE_NAMES = {"PA", "PB", "PD"}
NOBLE = ("He", "Ne", "Og")  # those whose symbols are also such names
BONDED = 1.12  # times the sum of two covalent radii: above a single bond of C, N or O, and below that of Cl
TOO_CLOSE = 0.72  # below any bond but the multiple ones of a few metals


def symbol_of(word: str) -> str | None:
    """Of a symbol in any letter case, or of an atomic number."""
    if re.fullmatch(r"\d{1,3}(\.0*)?", word, re.ASCII):
        number = int(float(word))
        return elements.ELEMENTS[number] if 0 < number < len(elements.ELEMENTS) else None
    if word.upper() in HEAVY_HYDROGEN:
        return "H"
    return word.capitalize() if word.capitalize() in SYMBOLS else None


def leading_letters(name: str) -> str:
    found = re.match(r"\d*([A-Za-z]*)", name.strip())
    return found[1] if found else ""


def is_heavy_hydrogen(name: str) -> bool:
    return leading_letters(name).upper() in HEAVY_HYDROGEN


def readings(name: str) -> tuple[str, ...]:
    """The elements that a name such as C12A, Fe2, OW or CL1 may stand for: none, one, or a light and a heavy one."""
    letters = leading_letters(name)
    one = None if letters[:1].upper() == "T" else symbol_of(letters[:1])  # T1 is a tetrahedral site, not tritium
    two = symbol_of(letters[:2]) if len(letters) > 1 else None
    if two is None:
        # A further letter marks a place, as in OW or CB, but only on the light elements: Wat is no tungsten.
        takes_letters = letters[:1].upper() in "HCNO" or (letters[:1] in "BFPS" and letters.isupper())
        return (one,) if one and (len(letters) == 1 or takes_letters) else ()
    is_spelt_out = letters[:2] == two
    could_be_light = letters[0].upper() in "HCNO" or letters[:2].upper() in PROTEIN_NAMES | PHOSPHATE_NAMES
    return (one, two) if one and could_be_light and not is_spelt_out else (two,)


def fitting(options: Sequence[tuple[str, ...]], positions: Array, lattice: Vectors | None) -> list[tuple[str, ...]]:
    """Those of each atom's `readings` that its neighbours allow: the light one needs a bond, and the heavy one room."""
    found = list(options)
    doubtful = [atom for atom, choices in enumerate(options) if len(choices) > 1]
    if not doubtful:
        return found
    sizes = covalent_radii([choices[0] for choices in options])
    indices, distances = neighbours(positions, lattice, 6)
    for atom in doubtful:
        light, heavy = options[atom]
        around = sizes[indices[atom]]
        is_bonded = bool((distances[atom] < BONDED * (sizes[atom] + around)).any())
        has_room = bool(np.all(distances[atom] > TOO_CLOSE * (covalent_radii([heavy]) + around)))
        if not is_bonded:
            found[atom] = (heavy,)
        elif heavy in NOBLE or not has_room:
            found[atom] = (light,)
    return found
