"""Runs in the lingam package's own environment: a JSON request a line in, an answer a line out."""

import contextlib
import json
import sys
import warnings

import lingam
import numpy as np

# The significance levels are those of the paper's section 5.
MODELS = {
    "DirectLiNGAM": lingam.DirectLiNGAM,
    "RCD": lambda: lingam.RCD(cor_alpha=0.01, ind_alpha=0.01, shapiro_alpha=0.01),
    "ParceLiNGAM": lambda: lingam.BottomUpParceLiNGAM(alpha=0.1),
}


def matrix(method, X):
    """The adjacency matrix. VARLiNGAM's has those of the earlier rows to its right."""
    if method == "VARLiNGAM":
        return np.hstack(lingam.VARLiNGAM(lags=2).fit(X).adjacency_matrices_)
    if method == "FLOP":  # an edge that it leaves undirected has the weight ½ each way
        import flopsearch

        marks = flopsearch.flop((X - X.mean(axis=0)) / X.std(axis=0), 2.0, restarts=20).T
        return (marks == 1) + (marks == 2) / 2
    return MODELS[method]().fit(X).adjacency_matrix_


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        method, path = json.loads(line)
        try:
            with contextlib.redirect_stdout(sys.stderr):
                answer = matrix(method, np.load(path)).tolist()
        except Exception as error:  # the peer's failure is a result, not ours
            answer = repr(error)
        print(json.dumps(answer), flush=True)
