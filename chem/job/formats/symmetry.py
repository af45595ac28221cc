"""The operations of a space group: from a file's own list, or from gemmi's tables by the group's name."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...support.arrays import Array
from ..structure import Source

TERM = re.compile(r"([-+]?)(\d+\.?\d*|\.\d+)?(?:/([1-9]\d*))?\*?([xyz])?")
GENERAL_POINT = np.array([0.1234, 0.3456, 0.0789])  # on no element of symmetry, so its images tell operations apart
SAME = 2e-3  # of a lattice vector; a translation may be written as 0.333
STRAINED = 0.05  # an operation that changes the metric by more does not belong to the cell
MOST_OPERATIONS = 10_000
ORIGINS = {"z": ":2", "s": ":1"}  # the suffixes of the ICSD


@dataclass(frozen=True, eq=False)
class Operations:
    """x → Rx + t on fractional coordinates, with −1 among `reversals` where time is reversed too."""

    rotations: Array
    translations: Array
    reversals: Array
    name: str = "its own operations"

    @classmethod
    def identity(cls) -> "Operations":
        return cls(np.eye(3)[None], np.zeros((1, 3)), np.ones(1), "P 1")

    @classmethod
    def parse(cls, texts: Sequence[str], source: Source) -> "Operations":
        """From triplets such as -x+1/2,y,z. A magnetic one has +1 or -1 as a fourth part."""
        if len(texts) > MOST_OPERATIONS:
            raise source.error(f"more than the limit of {MOST_OPERATIONS:,} symmetry operations")
        matrices = []
        reversals = []
        for text in texts:
            parts = re.sub(r"[\s'\"]", "", text.lower()).split(",")
            rows = [row for row in map(_component, parts[:3]) if row is not None]
            is_valid = len(rows) == 3 and parts[3:] in ([], ["1"], ["+1"], ["-1"])
            if not is_valid or abs(abs(np.linalg.det(np.array(rows)[:, :3])) - 1) > SAME:
                raise source.error(f"{text[:60]!r} is not a symmetry operation, such as '-x+1/2,y,z'")
            matrices.append(rows)
            reversals.append(-1.0 if parts[3:] == ["-1"] else 1.0)
        return cls(np.array(matrices)[..., :3], np.array(matrices)[..., 3], np.array(reversals))

    def __len__(self) -> int:
        return len(self.rotations)

    def images(self, point: Array) -> Array:
        return np.asarray(self.rotations @ point + self.translations)

    def centred_by(self, centrings: "Operations", source: Source) -> "Operations":
        if len(self) * len(centrings) > MOST_OPERATIONS:
            raise source.error(f"more than the limit of {MOST_OPERATIONS:,} symmetry operations")
        rotations = np.einsum("cij,ojk->coik", centrings.rotations, self.rotations)
        translations = (
            np.einsum("cij,oj->coi", centrings.rotations, self.translations) + centrings.translations[:, None]
        )
        reversals = np.outer(centrings.reversals, self.reversals)
        return Operations(rotations.reshape(-1, 3, 3), translations.reshape(-1, 3), reversals.ravel())

    def includes(self, other: "Operations") -> bool:
        return self._reaches(other.images(GENERAL_POINT))

    def is_group(self) -> bool:
        """Whether products are in the list too. Those with some fifty of them stand for all."""
        starts = self.images(GENERAL_POINT)[:: 1 + len(self) // 50]
        return self._reaches(np.vstack([GENERAL_POINT, *map(self.images, starts)]))

    def led_by(self, first: "Operations") -> "Operations":
        """With those before its own, since the order of the operations is that of the atoms."""
        return Operations(
            np.concatenate([first.rotations, self.rotations]),
            np.concatenate([first.translations, self.translations]),
            np.concatenate([first.reversals, self.reversals]),
            self.name,
        )

    def strain(self, lattice: Array) -> float:
        """The most that an operation changes the metric, for the lengths of the vectors."""
        metric = lattice @ lattice.T
        lengths = np.sqrt(np.diag(metric))
        turned = self.rotations.swapaxes(1, 2) @ metric @ self.rotations
        return float(np.abs((turned - metric) / np.outer(lengths, lengths)).max())

    def _reaches(self, points: Array) -> bool:
        own = KDTree(wrapped(self.images(GENERAL_POINT)), boxsize=1.0)
        return bool(own.query(wrapped(points))[0].max() < 3 * SAME)


def wrapped(fractions: Array) -> Array:
    """Into [0, 1). The first remainder of a tiny negative number is 1."""
    return np.asarray(fractions % 1.0 % 1.0)


def _component(text: str) -> list[float] | None:
    """The factors of x, y and z, and the constant."""
    row = [0.0] * 4
    for term in re.findall(r"[-+]?[^-+]+|[-+]", text):
        found = TERM.fullmatch(term) if len(term) < 40 else None
        if not found or not (found[2] or found[4]):
            return None
        value = float(found[1] + (found[2] or "1")) / float(found[3] or 1)
        row["xyz".index(found[4]) if found[4] else 3] += value
    return row


def settings(name: str | None, number: int | None, choice: str | None, lattice: Array) -> list[Any]:
    """gemmi's groups that a Hermann-Mauguin name, or else a number, may mean in this cell: none, one, or two origins.

    `choice` is the origin, "1" or "2", where the file gives it apart from the name.
    """
    import gemmi

    if name is not None:
        spellings, stated = _spellings(name)
        named = [group for group in map(gemmi.find_spacegroup_by_name, spellings) if group]
        choice = stated or choice
    else:
        named = [gemmi.find_spacegroup_by_number(number)] if number and 1 <= number <= 230 else []
    variants = [other for group in named for other in gemmi.spacegroup_table() if other.hm == group.hm]
    variants = list({group.xhm(): group for group in variants}.values())
    if choice in ("1", "2"):
        variants = [group for group in variants if group.ext not in "12" or group.ext == choice]
    if not variants:
        return []
    best = min(variants, key=lambda group: round(operations_of(group.operations(), "").strain(lattice), 3))
    return [group for group in variants if group.hm == best.hm] if best.ext in "12" else [best]


def _spellings(name: str) -> tuple[list[str], str | None]:
    """What to ask gemmi for, the likeliest first, and the origin if the name has it."""
    text = " ".join(name.lower().replace("_", "").split())
    text = re.sub(r"\(?\s*origin\s*(choice)?\s*(no\.?)?\s*([12])\s*\)?$", r":\3", text)
    text = re.sub(r"\s*\(\s*(no\.?|#)?\s*\d{2,3}\s*\)$|\s*\((no\.?|#)\s*\d\)$", "", text)
    text = re.sub(r"\((\d)\)", r"\1", text)
    text = re.sub(r"\s*[({]?\s*(hexagonal|rhombohedral)[a-z ]*[)}]?$", "", text)
    text = re.sub(r"\s*([zs])$", lambda suffix: ORIGINS[suffix[1]], text)
    text, _, suffix = (part.strip() for part in text.partition(":"))
    text = re.sub(r"(?<=^r)(.*?)\s*(hr?|r)$", r"\1", text)  # the cell tells hexagonal axes from rhombohedral ones
    if not text[:1].isalpha():
        return [], None
    centring, parts = text[0], text[1:].split()
    spellings = [text]
    if len(parts) == 1:  # a monoclinic group's short name holds for any unique axis
        spellings += [f"{centring} 1 1 {parts[0]}", f"{centring} {parts[0]} 1 1"]
    elif len(parts) > 1:  # the full name has axes that the short one leaves out
        planes = [part.rpartition("/")[2] for part in parts]
        if sum("/" in part for part in parts) > 1 or "-3" in parts:
            spellings += [" ".join([centring, parts[0], *planes[1:]]), " ".join([centring, *planes])]
    return spellings, suffix if suffix in ("1", "2") else None


def operations_of(listed: Iterable[Any], name: str) -> Operations:
    """From gemmi's."""
    matrices = np.array([operation.float_seitz() for operation in listed])
    return Operations(matrices[:, :3, :3], matrices[:, :3, 3], np.ones(len(matrices)), name)


def in_customary_order(group: Any) -> Operations:
    """In ASE's order, where its table has this setting. Jobs count atoms in the order that follows from it."""
    own = operations_of(group.operations(), group.xhm())
    if len(own) <= 2:
        return own
    from ase.spacegroup.spacegroup import Spacegroup, SpacegroupError

    for setting in (1, 2):
        try:
            rotations, translations = zip(*Spacegroup(group.number, setting).get_symop(), strict=True)
        except SpacegroupError:
            break
        theirs = Operations(np.array(rotations, float), np.array(translations), np.ones(len(rotations)), own.name)
        if own.includes(theirs) and theirs.includes(own):
            return theirs
    return own
