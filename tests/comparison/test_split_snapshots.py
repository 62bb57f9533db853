import numpy as np
import pandas as pd
import pytest

from gbst_core import InputError
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import Split, count_defaults, make_split
from gbst_core.outcomes import as_outcomes, suggest_horizon
from tests.simulated.histories import history_of, snapshots_of


def test_a_random_split_holds_out_whole_borrowers_and_its_share_of_those_that_default():
    book = snapshots_of()
    split, outcomes = make_split(book, Plan(12, split="random")), as_outcomes(book.outcomes)
    assert not set(book.groups[split.train]) & set(book.groups[split.test])
    assert len(split.train) + len(split.test) == outcomes.seen.sum()
    assert count_defaults(outcomes[split.test], 12) == round(0.3 * count_defaults(outcomes, 12))
    assert "loan" not in split.description
    assert Split.from_dict(split.to_dict()).row_name == "snapshot"


@pytest.mark.parametrize(
    ("step", "first", "last"),
    [(1, "2023-07", "2023-06"), (3, "2023-09", "2023-06"), (3, "2023-07", "2023-06")],
)
def test_an_out_of_time_split_trains_on_the_history_as_it_stood(step, first, last):
    book = snapshots_of(step=step)
    split = make_split(book, Plan(12, first_test_month=first))
    then = history_of(step=step).until(last).snapshots()
    known = split.training_outcomes(book).assign(id=book.ids, date=book.origination)
    reported = then.outcomes.assign(id=then.ids, date=then.origination).query("entry == 0")
    both = known.merge(reported, "outer", ["id", "date"])
    both = both[~(both["duration_x"] >= both["term_x"])]  # an ending is dated back to the term
    assert len(both) > 0.8 * len(known)
    assert (both["duration_x"] == both["duration_y"]).all()
    assert (both["event_x"] == both["event_y"]).all()
    assert book.origination[split.test].min() > pd.Timestamp(last) + pd.offsets.MonthEnd()
    assert "as reported by Jun 2023" in split.description
    assert split.hindsight not in split.description


def test_three_years_are_tested_out_of_time_at_twelve_months_and_cannot_be_at_24():
    book = snapshots_of()
    assert suggest_horizon(book.outcomes) == 12
    assert make_split(book, Plan(12)).backtest
    assert "shorten the horizon to 12 months" in make_split(book, Plan(24)).notes[0]
    with pytest.raises(InputError, match="training needs two report dates"):
        make_split(book, Plan(12, first_test_month="2022-02"))


def test_a_long_history_keeps_the_usual_horizon():
    months = np.tile(np.arange(1, 101), 10)
    y = pd.DataFrame({"duration": months, "event": 1, "borrower": np.arange(1000) // 100})
    assert suggest_horizon(y) == 24
