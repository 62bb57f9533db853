import numpy as np
import pytest

from gbst_core import InputError
from gbst_core.analysis.validation.grades import Scale, read_scale

SCALE = Scale(("A", "B", "C", "D"), (0.08, 0.15, 0.3, 1.0))


def test_a_grade_includes_its_bound_and_ties_make_fewer_grades():
    assert list(SCALE.assign([0, 0.08, 0.081, 1])) == ["A", "A", "B", "D"]
    assert Scale.quantiles(np.arange(100) / 100, 4).upper == (0.24, 0.49, 0.74, 1)
    assert Scale.quantiles([0.1] * 50).names == ("1",)


def test_a_master_scale_is_read_in_percent_or_fractions(tmp_path):
    path = tmp_path / "scale.csv"
    for text in (
        "Rating;Min PD;Max PD\nA;0;8,0%\nB;8;15%\nC;15;30%\nD;30;100%",
        "Grade,PD\nA,0.08\nB,0.15\nC,0.3\nD,1",
    ):
        path.write_text(text)
        assert read_scale(path, 12) == SCALE
    path.write_text("Grade,PD\nA,5\nB,2\nC,100")
    with pytest.raises(InputError, match=r"'B' \(row 2\)"):
        read_scale(path, 12)
