"""From every match to one name for each feature, with its false discovery rate."""

import numpy as np
import pandas as pd

from napari_msi.core.analysis.annotation.posterior import q_values

COLUMNS = ["mz", "formula", "adduct", "name", "ppm", "score", "q", "class", "isomers"]
_KEYS = ["feature", "formula", "adduct"]
_MOST_ISOMERS = 10


def ranked(pairs: pd.DataFrame, mz: np.ndarray, synonyms: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """Isomers are one match, under the name of the likeliest. Each feature has one winner.

    `pairs` has a `score`, and the same `among_decoys`. q is the larger of what the two give.
    """
    pairs = pairs.sort_values("score", ascending=False, kind="stable")
    sums = pairs.groupby(_KEYS)[["score", "among_decoys"]].transform("sum")
    pairs = pairs.assign(**sums).drop_duplicates(_KEYS)
    # A molecule keeps one name and class, whatever its adduct, unless a cross section names it.
    best = pairs.drop_duplicates("formula").set_index("formula")
    for key in ("name", "class"):
        pairs[key] = pairs[key].where(pairs["has_ccs"], pairs["formula"].map(best[key]))
    pairs = pairs.sort_values(["feature", "score"], ascending=[True, False]).reset_index(drop=True)
    rank, q = pairs.groupby("feature").cumcount() + 1, np.full(len(pairs), np.nan)
    scores = pairs.loc[rank == 1, ["score", "among_decoys"]].to_numpy(float)
    q[rank == 1] = np.maximum(q_values(scores[:, 0]), q_values(scores[:, 1]))
    names = synonyms.groupby("formula")["name"].unique()

    def isomers(formula: str, name: str) -> str:
        others = [other for other in names.get(formula, ()) if other != name]
        if len(others) > _MOST_ISOMERS:
            others[_MOST_ISOMERS:] = [f"{len(others) - _MOST_ISOMERS} more"]
        return " | ".join(others)

    table = pairs.astype({"score": float}).assign(mz=mz[pairs["feature"]], q=q)
    table["isomers"] = pd.Series(map(isomers, pairs["formula"], pairs["name"]), dtype=str)
    is_likely = np.minimum(pairs["score"], pairs["among_decoys"]) > 0.5
    return table[COLUMNS].assign(rank=rank, accepted=(q <= fdr) & is_likely)
