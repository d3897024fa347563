"""The commands that reproduce the paper's study."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.cases import sample
from benchmarks.sachs import __main__ as sachs
from benchmarks.sachs.readings import READINGS
from benchmarks.study import __main__ as study
from benchmarks.study import peers, protocol, runs

ROOT = Path(__file__).parents[2]
SACHS = ROOT.parent / "shared" / "data" / "sachs" / "sachs.txt"
LINGAM = ROOT / ".venv-lingam" / "bin" / "python"


def test_precision_and_recall():
    true = np.array([[0, 0], [1.0, 0]]), np.ones((2, 1))
    scores = protocol.metrics(true, (true[0], np.ones((2, 2))))
    assert scores == {"exact": 0, "observed": 1, "f1": 0.75, "precision": 0.6, "recall": 1}


def test_a_pair_that_a_peer_marks_is_one_latent():
    B, Lambda = peers.as_graph(np.array([[0, 0, np.nan], [0.5, 0, 0], [np.nan, 0, 0]]))
    assert np.argwhere(B).tolist() == [[1, 0]] and Lambda.tolist() == [[1], [0], [1]]


def test_the_study_resumes_after_a_cut_line_and_writes_its_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(protocol, "GRAPHS", {g: protocol.GRAPHS[g] for g in ("bow", "figure1")})
    folder = tmp_path / "runs"
    runs.run_missing(folder, ["paper"], [1000], 2, None)
    whole, file = runs.stored(folder, "paper"), folder / "paper.jsonl"
    file.write_text(file.read_text()[:-9])
    drawn = []
    monkeypatch.setattr(runs, "sample", lambda *given: drawn.append(given) or sample(*given))
    study.main(["--out", str(tmp_path), "--methods", "paper", "--sizes", "1000", "--repeats", "2"])
    assert len(drawn) == 1 and runs.stored(folder, "paper") == whole
    scores = pd.read_csv(tmp_path / "scores.csv", index_col="graph")
    assert scores.N_obs["bow"] == sum(whole["bow", 1000, seed]["observed"] for seed in (0, 1))
    assert {"summary.md", "recoveries.png", "edge-scores.png"} < {
        f.name for f in tmp_path.iterdir()
    }


@pytest.mark.skipif(not LINGAM.exists(), reason="needs `make .venv-lingam`")
def test_a_peers_matrix_is_read_the_right_way_round():
    X, B, _ = sample(protocol.GRAPHS["no_latent"], 20_000, 0)
    with peers.worker(LINGAM) as ask:
        np.testing.assert_allclose(ask("DirectLiNGAM", X)[0], B, atol=0.05)
        with pytest.raises(peers.PeerFailed):
            ask("DirectLiNGAM", X * np.nan)


@pytest.mark.skipif(not SACHS.exists(), reason="needs the Sachs data")
def test_sachs_first_reading_is_the_papers_method(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sachs, "READINGS", READINGS[:1])
    options = ["--out", str(tmp_path), "--methods", "paper", "--resamples", "20", "--readings"]
    sachs.main([str(SACHS), *options])
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()]
    by_name = {row[0]: row for row in rows}
    assert by_name["reference"][1:] == ["raf → mek, mek → erk, erk → akt", "2"]
    assert by_name["levels"][4:6] == by_name["paper"][1:]
    assert (tmp_path / "graphs.png").exists()
