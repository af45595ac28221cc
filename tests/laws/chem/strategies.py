"""Strategies that draw the features of a case one by one, each list with its plainest entry first."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from hypothesis import assume, reject
from hypothesis import strategies as st

import splitopt as so

from laws.chem.cases import BASES, CELLS, CONSTRAINTS, FUNCTIONALS, ORBITALS, SHAPES, TERMS, WEIGHTS, Case, Spelling

NOISES = (0.0, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
MESHES = ((), ((0, 0, 0), (1 / 2, 0, 0)), ((0, 0, 0), (1 / 3, 0, 0), (2 / 3, 0, 0)))
UNPAIRED_KPOINTS = ((0, 0, 0), (0.25, 0.1, 0))
IN_CELLS = ("PySCF's U", "U", "D3", "D4", "smearing")
EXCLUSIVE = ({"D3", "D4"}, {"PCM", "SMD"}, {"pseudopotential", "ECP", "X2C"}, {"PySCF's U", "U"})
EXCLUSIVE += ({"PySCF's U", "own code"},)  # a subclass is refused where the term has to be replaced
NEEDS_A_FUNCTIONAL = {"PySCF's U", "VV10"}
NOT_FOR_SPINORS = {
    "PySCF's U",
    "PCM",
    "SMD",
    "X2C",
    "charges",
    "pseudopotential",
}  # refused by name, or lacking in PySCF
NOT_FOR_ROKS = {"PySCF's U", "smearing", "own code"}

patterns = st.tuples(*[st.sampled_from([0, 1, -1, 2])] * 12)


@st.composite
def cases(draw, shapes=SHAPES, orbitals=ORBITALS, constraints=CONSTRAINTS, terms=TERMS, meshes=None, functionals=None):
    """Any combination that the manual allows. The arguments narrow the choices."""

    def one_of(options):
        return draw(st.sampled_from(list(options))) if options else reject()

    shape = one_of(shapes)
    cell, fragments = shape in CELLS, SHAPES[shape].fragments
    spin = sum(fragment.spin for fragment in fragments)
    kind = one_of([kind for kind in orbitals if not (kind == "restricted" and cell and spin)])
    roks, spinors = kind == "restricted" and spin != 0, kind == "noncollinear"
    lacking = {"r2scan"} if spinors else set()  # a multicollinear functional is slow
    lacking |= {"lrc-wpbe"} if cell else set()
    lacking |= {"hf", "pbe0"} if cell and (spinors or shape != "H2 crystal") else set()  # so is exchange on a mesh
    xc = one_of([xc for xc in functionals or FUNCTIONALS if xc not in lacking])
    excluded = (NEEDS_A_FUNCTIONAL if xc == "hf" else set()) | (NOT_FOR_SPINORS if spinors else set())
    excluded |= NOT_FOR_ROKS if roks else set()
    allowed = [term for term in terms if term not in excluded and (term in IN_CELLS or not cell)]
    chosen = draw(st.sets(st.sampled_from(allowed), max_size=3)) if allowed else set()
    for group in EXCLUSIVE:
        chosen -= set(sorted(chosen & group)[1:])
    impossible = {"spin", "alpha"} if kind == "restricted" and not roks else set()
    impossible |= set() if spinors else {"moment"}
    if kind == "restricted" and any(fragment.spin < 0 for fragment in fragments):
        impossible.add("promolecule")
    if twofold := SHAPES[shape].twofold:  # a transfer, like IAO weights, starts from the one free state
        impossible.add("transfer")
    noise = one_of(NOISES)
    return Case(
        shape,
        kind,
        xc,
        "minimal" if cell else one_of(BASES),
        tuple(term for term in TERMS if term in chosen),
        one_of(meshes or (*MESHES, UNPAIRED_KPOINTS)) if cell else (),
        one_of(WEIGHTS[:4] if cell else WEIGHTS[:-1] if spinors or twofold or "smearing" in chosen else WEIGHTS),
        one_of([each for each in constraints if each not in impossible]),
        one_of([0.05, -0.05, 0.15, -0.15]),
        noise,
        draw(patterns) if noise else Case.pattern,
        (kind != "restricted" or roks) and draw(st.booleans()),
    )


def with_u(drawn):
    """Cases that all have U, beside whatever other terms they were drawn with."""

    def add(case):
        terms = {*case.terms, "U"} if "PySCF's U" not in case.terms else case.terms
        return replace(case, terms=tuple(term for term in TERMS if term in terms))

    return drawn.map(add)


turns = st.sampled_from([(0, 0, 0), (0, 90, 0), (90, 0, 0), (0, 0, 180), (20.0, -35.0, 50.0), (0.0, 1e-3, 0.0)])
shifts = st.sampled_from([(0, 0, 0), (1.0, 0, 0), (-2.0, 1.0, 7.0)])


@st.composite
def spellings(draw, case):
    """Cartesian functions are the same only for s and p, so not with a fit, whose auxiliary functions go higher."""
    flag = st.booleans()
    drifts = "field" in case.terms and case.charge  # an ion's energy in a field depends on where it is
    return Spelling(
        turn=draw(turns),
        shift=(0, 0, 0) if drifts else draw(shifts),
        reversed=draw(flag),
        labelled=draw(flag),
        bohr=draw(flag),
        fractional=case.is_cell and draw(flag),
        cart="fitting" not in case.terms and draw(flag),
        solver_object=draw(flag),
    )


@st.composite
def directions(draw, case):
    """A displacement of unit length, often of one atom along one axis."""
    pattern = np.reshape(draw(patterns)[: case.positions.size], (-1, 3)).astype(float)
    if draw(st.booleans()) or not pattern.any():
        pattern = np.eye(pattern.size)[draw(st.integers(0, pattern.size - 1))].reshape(-1, 3)
    return pattern / np.linalg.norm(pattern)


@contextmanager
def if_reachable(case):
    """A target that is proved out of reach is no case, unless it is a promolecule's. Nor is an unsmeared metal."""
    try:
        yield
    except so.InfeasibleError:
        if case.constraint == "promolecule":
            raise
        reject()
    except so.ConvergenceWarning as warning:
        if "no gap" not in str(warning):
            raise
        reject()


def solved(case, *arguments, **options):
    """A state that does not converge raises its warning as an error.

    At the boundary of the attainable range an energy is known only to the root of the constraints' tolerance, and a
    note says so. Such a state is no case.
    """
    with if_reachable(case):
        state = case.state(*arguments, **options).run()
    assume(not state.diagnosis.at_edge)
    return state
