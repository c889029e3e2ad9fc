"""`make evidence` in short, so that it cannot rot."""

import pytest

from benchmarks import evidence


@pytest.mark.slow
def test_the_short_evidence_runs_and_resumes(reference_data, tmp_path, capsys):
    arguments = ["--short", "--workers", "1", "--folder", str(tmp_path)]
    evidence.main(arguments)
    first = capsys.readouterr().out
    lengths = [len((tmp_path / f"{name}.md").read_text().splitlines()) for name in evidence.TABLES]
    assert lengths == [3, 12, 6, 3, 6, 7, 7, 3, 6, 6, 3, 2, 2, 7, 3, 3, 3, 3, 3]
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.glob("plans/*")}
    evidence.main(arguments)
    assert capsys.readouterr().out == first
    assert stamps == {path: path.stat().st_mtime_ns for path in tmp_path.glob("plans/*")}
