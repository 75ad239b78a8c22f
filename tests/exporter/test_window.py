"""The window of recent scores."""

from hdrqc.engine.scorer import FrameScores
from hdrqc.exporter.window import ScoreWindow
from hdrqc.metrics.registry import select


def test_scores_leave_the_window_and_heavy_ones_wait_for_two_samples():
    window = ScoreWindow(select("delta_e_itp,fsim@i"), seconds=2, sample_gap=4)
    for now, scores in enumerate([{"delta_e_itp": 9, "fsim@i": 0.9}, {"delta_e_itp": 5}, {"delta_e_itp": 1}]):
        window.add(FrameScores(now, now, now, scores), now)

    def at(now):
        return {pooled.name: pooled.stats for pooled in window.pooled(now)}

    assert at(2.5)["delta_e_itp"] == {"mean": 3, "worst": 5, "last": 1}
    assert (list(at(8)), list(at(10))) == (["fsim@i"], [])
