"""The strategies know every part that the library exports."""

import inspect

import numpy as np
import pytest

import splitopt as so

from laws.splitopt.cases import ALIGNMENTS, BLOCKS, MANIFOLDS, Case, blocks_for, terms_for

PLAIN = [Case(name) for name in MANIFOLDS]


def drawn_manifolds():
    return [case.set for case in PLAIN]


def drawn_blocks():
    names = {name for case in PLAIN for name in [*blocks_for(case), *(block for _, block in terms_for(case))]}
    return [BLOCKS[name](Case(), np.random.default_rng(0), np.eye(4), so.Identity(), 1.0, 1.0) for name in names]


def drawn_alignments():
    names = {name for case in PLAIN for name, _ in terms_for(case)}
    return [ALIGNMENTS[name](Case(), np.random.default_rng(0), 1.0) for name in names]


@pytest.mark.parametrize(
    ("base", "drawn"), [(so.Manifold, drawn_manifolds), (so.Block, drawn_blocks), (so.Alignment, drawn_alignments)]
)
def test_every_exported_part_is_drawn(base, drawn):
    classes = [value for value in vars(so).values() if inspect.isclass(value)]
    exported = {value for value in classes if issubclass(value, base) and not inspect.isabstract(value)}
    assert exported
    assert exported <= set(map(type, drawn()))
