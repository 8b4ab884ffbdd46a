"""Columns of a design that group the samples, but that the model overlooks.

A column gets a warning if it is nested in a tested term, as animals are in a treatment, or if it
groups the subjects of a random effect, as cages do. One that is nested but for a few samples, or
that reuses its values in each group, is advised as an interaction such as "animal:group".

There is no warning for a column that lies within a nested random effect, as slides do within
animals; that renames, combines or crosses fixed covariates; that is unique to each sample; or that
is a measurement whose few ties chance explains.
"""

from __future__ import annotations

import itertools
import shlex

import numpy as np
import pandas as pd
from scipy import linalg, stats

from napari_msi.core.analysis.biomarkers.design import (
    Design,
    Term,
    groups_of,
    is_nested,
    lies_within,
    other_groupings,
    rank,
    term_name,
)
from napari_msi.core.methods.mixed import fit_mixed


def overlooked(
    rows: pd.DataFrame,
    fixed: list[Term],
    random: list[Term],
    tested: list[Term],
    model: Design,
    weights: np.ndarray,
) -> dict[str, str]:
    """A warning for each random term that the tests seem to lack, by its name."""
    known, warnings = {term: groups_of(rows, term) for term in random}, {}
    columns, tests = other_groupings(rows, fixed), {term: groups_of(rows, term) for term in tested}
    # What the design shows by itself comes first: it is then allowed for in judging the rest.
    for by_design, name, term in itertools.product((True, False), columns, tested):
        groups, levels, cells = columns[name], tests[term], groups_of(rows, (*term, name))
        others = [own for other, own in known.items() if other != term]
        is_covered = any(lies_within(cells, own) and lies_within(own, levels) for own in others)
        if (
            is_covered
            or cells.max() == len(rows) - 1
            or (not fixed and lies_within(levels, groups))
        ):
            continue
        if by_design and is_nested(rows[name], groups, levels, others):
            cause = f"Several samples share each {str(name)!r}, which is nested in "
            cause += f"{term_name(term)!r}, yet they count as independent"
        elif (
            not by_design and fixed and _cells_differ(weights, model, groups, levels, cells, others)
        ):
            cause = f"Samples that share both {str(name)!r} and {term_name(term)!r} are alike, as "
            cause += (
                "when each group numbers its subjects anew. If that is why, they are no replicates"
            )
        else:
            continue
        lacking = (name,) if lies_within(groups, levels) else (name, *term)
        known[lacking], added = cells, term_name(lacking)
        wanted = [own[0] if len(own) == 1 else term_name(own) for own in known]
        in_viewer = "tick it" if len(lacking) == 1 else "give each subject its own name and tick it"
        warnings[added] = (
            f"{cause}, so the tests may find far too much. Add {added!r} to the random effects: "
            f"random={wanted!r} in Python, --random {shlex.quote(added)} on the command line, or "
            f"{in_viewer} as measured more than once in the viewer."
        )
    return warnings


def _cells_differ(
    weights: np.ndarray,
    model: Design,
    groups: np.ndarray,
    levels: np.ndarray,
    cells: np.ndarray,
    random: list[np.ndarray],
) -> bool:
    """Subject numbers that each group reuses look like a crossed factor, such as the day.

    Only the spectra tell them apart: other subjects differ by more than the two main effects.
    """
    if groups.max() < 2:  # such as sex
        return False
    first, second, both, *members = (
        np.eye(c.max() + 1)[c] for c in (groups, levels, cells, *random)
    )
    main = np.hstack([model.fixed, first, second])
    main = linalg.orth(main - main.mean(axis=0), 1e-9)
    both = both - both.mean(axis=0)
    vectors, sizes, _ = linalg.svd(both - main @ (main.T @ both), full_matrices=False)
    matrix = np.hstack([model.fixed[:, :1], main, vectors[:, sizes > 1e-6]])
    interaction = np.arange(1 + main.shape[1], matrix.shape[1])
    members = [own for own in members if rank(matrix, own) > matrix.shape[1]]
    if not len(interaction) or rank(matrix, *members) == len(matrix):
        return False
    p = fit_mixed(weights, matrix, members, [interaction]).p[:, 0]
    return bool(stats.combine_pvalues(p.clip(1e-300, 1)).pvalue < 0.001)
