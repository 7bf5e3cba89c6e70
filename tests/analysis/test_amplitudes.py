"""Each lead's waves against those of GE's 12SL program."""

from tests.analysis import corpus, figures


def test_amplitudes_agree_with_12sl(test_data):
    found = figures.amplitudes(corpus.load(test_data / "corpus"), test_data / "amplitudes-12sl.csv")
    agreeing = {name: count / total for name, (count, total) in found.items()}
    assert min(agreeing["r"], agreeing["j"]) >= 0.96
    assert agreeing["t"] >= 0.94
    assert min(agreeing["q"], agreeing["s"]) >= 0.93
