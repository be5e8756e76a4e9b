import numpy as np
import pytest

from experiments import nesting

pytestmark = pytest.mark.slow


def test_it_scores_each_selector_and_resumes(tmp_path, monkeypatch):
    def roughness_gap(exemplar, sample):
        return abs(np.diff(sample, axis=1).std() / np.diff(exemplar, axis=1).std() - 1)

    # The real measure downloads a network.
    monkeypatch.setattr(nesting.texture_score, "look", roughness_gap)
    first = nesting.run(quick=True, out_dir=tmp_path)
    (scores,) = first.numbers["brick"]["runs"]
    assert set(scores) == {"pairs", "triples"}
    assert max(scores.values()) < 0.5
    assert (tmp_path / "nesting_other.png").exists()
    monkeypatch.setattr(nesting, "_run", lambda *_: pytest.fail("it did not resume"))
    assert nesting.run(quick=True, out_dir=tmp_path).summary == first.summary
