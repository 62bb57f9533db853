"""The interface of every lifetime model: fitting, predicting, explaining and saving."""

import re
from copy import copy
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models import hazards, storage
from gbst_core.models.catalogue import traits
from gbst_core.models.economy.effects import Economy
from gbst_core.models.estimator import Estimator
from gbst_core.models.schema import FeatureSchema, as_table
from gbst_core.models.shapley.contributions import (
    PD,
    SCALES,
    Contributions,
    EconomyOdds,
    as_months,
    cause_index,
)
from gbst_core.models.shapley.permutation import explain_predictions
from gbst_core.models.tail import TAIL, Tail
from gbst_core.outcomes import (
    DEFAULT,
    PREPAYMENT,
    Outcomes,
    as_ages,
    as_starts,
    as_terms,
    outcomes_for,
    relative_weights,
    suggest_horizon,
)
from gbst_core.utils.formatting import format_count
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress

_COUNTED_LOANS = re.compile(r"(?:(?<=\d )|(?<=[Tt]raining ))loan(?=s\b)")


class LifetimeModel(Estimator):
    """A model of each loan's monthly curves of default and prepayment.

    To write one, give a subclass a `kind`, list that in `MODELS`, and take at least `horizon`,
    `competing`, `n_jobs` and `random_state`. Then supply `_fit`, `_conditional_hazards` (or
    `_chances`, its other name), `_state` and `_restore`. This class checks the inputs, applies
    terms and ages, explains and saves.

    Attributes
    ----------
    kind : str
        The model's key in `MODELS`.
    learns_hazards : bool
        False where the months are derived from cumulative figures, so that PD from a later age is
        rough.
    handles_late_entry : bool
        True where `_fit` counts a row as at risk only after its `outcomes.entry`. Any other model
        learns from the loans that were observed from origination, and says so in its notes.
    horizon_ : int
        After fitting, the months that it predicts.
    n_causes_ : int
        2, or 1 where prepayment is not modelled.
    schema_ : FeatureSchema
        The columns that it was trained on.
    notes_ : list of str
        Caveats from the fit, which belong beside every figure of the model.
    metadata_ : dict
        Any JSON to be saved with it.
    economy_ : Economy or None
        How its hazards follow the economy, if it was trained with a macro file. Its figures are
        then point-in-time, and `through_the_cycle` gives the others.

    Examples
    --------
    >>> import pandas as pd
    >>> from gbst_core import make_model
    >>> loans = pd.read_csv("data_samples/simulated_durations.csv")
    >>> X, y = loans[["interest_rate", "purpose"]], loans[["duration", "event"]]
    >>> model = make_model("fine_gray", horizon=12).fit(X, y)
    >>> model.predict_cif(X[:5]).shape
    (5, 2, 12)
    """

    kind: ClassVar[str]
    learns_hazards: bool = True
    handles_late_entry: bool = False
    horizon: int | None
    competing: bool
    horizon_: int
    n_causes_: int
    schema_: FeatureSchema
    economy_: Economy | None = None

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, progress: ProgressCallback | None = None
    ) -> Self:
        """Train the model. A fit that fails or is cancelled leaves it untrained.

        Parameters
        ----------
        X : DataFrame or array-like
            A row of features for each loan. Text and blanks are welcome.
        y : DataFrame or dict
            Each loan's `duration` in months, `event` (0 none, 1 default, 2 prepayment) and
            optionally `term`, `entry` and `weight`. Rows are matched to `X` by position.
        sample_weight : array-like, optional
            How much each loan counts, on any scale, in place of the `weight` column. A loan of
            weight 0 is left out.
        progress : callable, optional
            Called now and then with a `Progress`. It cancels the fit by raising `Cancelled`.

        Returns
        -------
        self

        Raises
        ------
        InputError
            If a parameter is not valid, or the loans cannot teach default up to the horizon.

        Examples
        --------
        >>> from gbst_core import make_model
        >>> X, y = [[0]] * 4, {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
        >>> make_model("reference", 2).fit(X, y).n_causes_
        1
        """
        progress = progress or ignore_progress
        self._reset()
        table = as_table(X)
        outcomes = outcomes_for(y, len(table), sample_weight)
        if not (seen := outcomes.seen).all():
            table, outcomes = table[seen], outcomes[seen]
        horizon = suggest_horizon(outcomes) if self.horizon is None else self.horizon
        check_trainable(outcomes, horizon)
        self.check_params()
        notes = []
        if outcomes.has_late_entry and not self.handles_late_entry:
            outcomes, note = _from_origination(outcomes, horizon, traits(self.kind).label)
            table, outcomes, notes = table[outcomes.seen], outcomes[outcomes.seen], [note]
        spells, loans = replace(outcomes, weight=relative_weights(outcomes)).spells()
        try:
            progress(Progress(0.0, "Preparing the loans"))
            prepaid = outcomes.ended_by(horizon, PREPAYMENT)
            self.horizon_ = int(horizon)
            self.n_causes_ = 2 if self.competing and prepaid.any() else 1
            self.schema_ = FeatureSchema.learn(table)
            self.notes_: list[str] = notes
            self.metadata_: dict[str, Any] = {}
            if prepaid.any() and not self.competing:
                self.notes_.append("Prepayment is treated as censoring, which overstates PD.")
            matrix = self.schema_.transform(
                table if len(loans) == len(table) else table.iloc[loans]
            )
            self._fit(matrix, spells, spells.weight, progress)
            # A model that fills the months with no loan at risk has already said how.
            if not any(note.startswith(hazards.UNOBSERVED) for note in self.notes_):
                flat = "The curves are flat there, which understates PD."
                self.notes_ += hazards.unobserved_notes(spells, self.horizon_, flat)
            # A count of rows is no count of loans where the rows are snapshots.
            self.notes_ = [_COUNTED_LOANS.sub(outcomes.row_name, note) for note in self.notes_]
            progress(Progress(1.0, "Trained"))
        except BaseException:
            # A failed or cancelled fit must not leave half a model that still predicts.
            self._reset()
            raise
        return self

    def check_params(self) -> None:
        """Check the parameters against the model's entry in `MODELS`, as `fit` does first.

        A subclass is also held to its parents' entries, for the parameters that its own leaves out.

        Raises
        ------
        InputError
            If a value is not valid. The message names it, and says what is.
        """
        kinds = [vars(cls).get("kind", "") for cls in reversed(type(self).__mro__)]
        declared = {entry.name: entry for kind in kinds for entry in traits(kind).parameters}
        for name, parameter in declared.items():
            if hasattr(self, name):
                parameter.check(getattr(self, name))

    @property
    def trained_kind(self) -> str:
        """The model's `kind`, or for a recalibrated model that of its original."""
        return self.kind

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The names of the columns that it was trained on, in order."""
        return np.array(self.schema_.names, dtype=object)

    @property
    def n_features_in_(self) -> int:
        """The number of columns that it was trained on."""
        return len(self.schema_.names)

    def predict_cif(
        self, X: Any, term: Any = None, age: Any = None, start: Any = None
    ) -> np.ndarray:
        """Predict cumulative incidence: the probability of each event by the end of each month.

        Parameters
        ----------
        X : DataFrame or array-like
            A row for each loan, with the columns that the model was trained on.
        term : int or array-like, optional
            The term in months, one number or one for each loan. Curves are flat after it, and
            paying off in its last month is no prepayment.
        age : int or array-like, optional
            Months on book that each loan has come through. The result then covers its next
            months. Those past the horizon are as in `hazards_ahead`.
        start : date or array-like, optional
            For a model that follows the economy, the calendar month before the first that is
            predicted: dates, or months from January 1970. By default it is the as-of date.

        Returns
        -------
        ndarray of shape (loans, causes, horizon)
            Cause 0 is default, whose curve is the PD, and cause 1 is prepayment.

        Examples
        --------
        >>> from gbst_core import make_model
        >>> X, y = [[0]] * 4, {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
        >>> make_model("reference", 2).fit(X, y).predict_cif(X[:1]).round(2)
        array([[[0.25, 0.5 ]]])
        """
        return self._curves(X, term, age, True, start)

    def predict_hazard(self, X: Any, term: Any = None, age: Any = None) -> np.ndarray:
        """Predict the probability of each event in each month, for a loan on book at its start.

        Parameters
        ----------
        X, term, age
            As in `predict_cif`.

        Returns
        -------
        ndarray of shape (loans, causes, horizon)
            Cause-specific hazards per month. Their sum over the causes is the hazard of leaving.

        Examples
        --------
        >>> from gbst_core import make_model
        >>> X, y = [[0]] * 4, {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
        >>> make_model("reference", 2).fit(X, y).predict_hazard(X[:1]).round(2)
        array([[[0.25, 0.33]]])
        """
        return self._curves(X, term, age, False)

    def predict_survival(self, X: Any, term: Any = None, age: Any = None) -> np.ndarray:
        """Predict the probability of neither default nor prepayment by the end of each month.

        Parameters
        ----------
        X, term, age
            As in `predict_cif`.

        Returns
        -------
        ndarray of shape (loans, horizon)

        Examples
        --------
        >>> from gbst_core import make_model
        >>> X, y = [[0]] * 4, {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
        >>> make_model("reference", 2).fit(X, y).predict_survival(X[:1]).round(2)
        array([[0.75, 0.5 ]])
        """
        survival = np.maximum(1.0 - self.predict_cif(X, term, age).sum(axis=1), 0.0)
        return np.asarray(survival)

    def predict(self, X: Any, term: Any = None) -> np.ndarray:
        """Predict PD at the horizon: the probability of default by then, from 0 to 1.

        Parameters
        ----------
        X, term
            As in `predict_cif`.

        Returns
        -------
        ndarray of shape (loans,)

        Examples
        --------
        >>> from gbst_core import make_model
        >>> X, y = [[0]] * 4, {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
        >>> make_model("reference", 2).fit(X, y).predict(X[:2], term=[1, 36]).round(2)
        array([0.25, 0.5 ])
        """
        return self.predict_cif(X, term)[:, 0, -1].copy()

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's C-index for default within the horizon.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
            The share of comparable pairs of loans that PD ranks rightly. 0.5 is no skill.

        Examples
        --------
        >>> from gbst_core import make_model
        >>> X, y = [[0]] * 4, {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
        >>> float(make_model("reference", 2).fit(X, y).score(X, y))
        0.5
        """
        from gbst_core.metrics import concordance

        outcomes = outcomes_for(y, len(as_table(X)), sample_weight)
        cif = self.predict_cif(X, outcomes.term, start=outcomes.start_or_none)
        return concordance(outcomes, cif[:, 0, -1], self.horizon_)

    def input_notes(self, X: Any) -> list[str]:
        """Describe unseen categories, new blanks and shifted units among loans to be scored.

        Parameters
        ----------
        X : DataFrame or array-like
            A row for each loan, with the columns that the model was trained on.

        Returns
        -------
        list of str
            A sentence for each finding.

        Examples
        --------
        >>> from gbst_core import make_model
        >>> X, y = [[0]] * 4, {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
        >>> make_model("reference", 2).fit(X, y).input_notes([[float("nan")]])
        ["'0' is blank for 1 of 1 loans, and never was in training."]
        """
        self._require_fitted()
        return self.schema_.surprises(X)

    def monthly_chances(self, X: Any, term: Any = None, start: Any = None) -> np.ndarray:
        """Return the conditional hazards from which `predict_cif(X, term)` is accumulated.

        Parameters
        ----------
        X, term, start
            As in `predict_cif`.

        Returns
        -------
        ndarray of shape (loans, causes, horizon)
            A new array, not yet cut at the term. Cause 0 is the probability that a loan on book
            defaults in the month, and cause 1 that it prepays given that it does not default.

        Examples
        --------
        >>> from gbst_core import make_model
        >>> X, y = [[0]] * 4, {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
        >>> make_model("reference", 2).fit(X, y).monthly_chances(X[:1], term=1).round(2)
        array([[[0.25, 0.33]]])
        """
        self._require_fitted()
        matrix = self.schema_.transform(X)
        terms = as_terms(term, len(matrix))
        if not len(matrix):
            return np.zeros((0, self.n_causes_, self.horizon_))
        chances = np.require(self._chances_for_terms(matrix, terms), float, ["C", "W"])
        return self.follow_economy(chances, X, start)

    def following(self, economy: Economy | None) -> Self:
        """Return this model on another path of the economy. The two share what they have learned.

        Parameters
        ----------
        economy : Economy or None
            Its own `economy_` with another date or scenario, or None for the long-run mean.

        Returns
        -------
        LifetimeModel
        """
        if economy is self.economy_:
            return self
        model = copy(self)
        model.economy_ = economy
        return model

    def through_the_cycle(self) -> Self:
        """Return this model with the economy at its long-run mean in every month.

        Returns
        -------
        LifetimeModel
            The model itself, if it does not follow the economy.
        """
        return self.following(None)

    def follow_economy(self, chances: np.ndarray, X: Any, start: Any = None) -> np.ndarray:
        """Move conditional hazards from through the cycle to the economy's path, in place.

        Parameters
        ----------
        chances : ndarray of shape (loans, causes, months)
            For the months after `start`.
        X, start
            As in `predict_cif`.

        Returns
        -------
        ndarray
            `chances`.
        """
        if self.economy_ is not None and self.economy_.effects:
            starts = None if start is None else as_starts(start, len(chances))
            factors = self.economy_.odds_factors(self.schema_.select(X), chances.shape[2], starts)
            hazards.multiply_odds(chances, *factors)
        return chances

    def hazards_ahead(self, X: Any, term: Any, age: Any, months: int) -> np.ndarray:
        """Return the conditional hazards of each loan's next months, also past the horizon.

        There they start from the loan's average of the horizon's last six months. After
        `learn_experience` they move as those of the training loans did, and otherwise stay level.

        Parameters
        ----------
        X, term, age
            As in `predict_cif`.
        months : int
            How many months to return.

        Returns
        -------
        ndarray of shape (loans, causes, months)
            As `monthly_chances` gives them.

        Examples
        --------
        >>> from gbst_core import make_model
        >>> X, y = [[0]] * 4, {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
        >>> make_model("reference", 2).fit(X, y).hazards_ahead(X[:1], None, 1, 3).round(2)
        array([[[0.33, 0.29, 0.29]]])
        """
        return self._ahead(X, term, age, months, None)

    def carry_forward(
        self, chances: np.ndarray, terms: np.ndarray, ages: np.ndarray, months: int
    ) -> np.ndarray:
        """Return `hazards_ahead` from `monthly_chances` at hand, both through the cycle.

        Parameters
        ----------
        chances : ndarray of shape (loans, causes, horizon)
            From `monthly_chances`.
        terms, ages : ndarray of shape (loans,)
            In months. A term that is not known is infinite.
        months : int
            How many months to return.

        Returns
        -------
        ndarray of shape (loans, causes, months)
        """
        if (tail := self._tail()) is None:
            return np.ascontiguousarray(hazards.shift_to_age(chances, ages, months))
        return tail.ahead(chances, terms, ages, months)

    @property
    def last_month_learned(self) -> int:
        """The last month whose hazards rest on observed loans: the horizon, or a later one."""
        return self.horizon_ if (tail := self._tail()) is None else tail.last_month

    def shap_values(
        self,
        X: Any,
        month: int | None = None,
        cause: str = "default",
        *,
        term: Any = None,
        scale: str = PD,
        background: Any = None,
        progress: ProgressCallback | None = None,
        start: Any = None,
    ) -> Any:
        """Explain one month's prediction, with a Shapley value for each of the model's columns.

        Parameters
        ----------
        X : DataFrame or array-like
            A row for each loan, with the columns that the model was trained on.
        month : int, optional
            The month to explain, from 1. By default the horizon.
        cause : {"default", "prepayment"}
            The curve to explain.
        term, scale, background, progress, start
            As in `contributions`.

        Returns
        -------
        shap.Explanation
            Of shape (loans, columns). The base value plus a loan's values is
            `predict_cif(X, term)` at `month`, or on the log-odds scale that month's log-odds.
            A model that follows the economy has it as a last column, whose data is the start in
            years.
        """
        self._require_fitted()
        cause_index(cause, self.n_causes_)
        month = self.horizon_ if month is None else month
        contributions = self.contributions(
            X,
            [month],
            term=term,
            scale=scale,
            background=background,
            progress=progress,
            start=start,
        )
        return contributions.to_shap(self.schema_.select(X), month, cause)

    def contributions(
        self,
        X: Any,
        months: Any = None,
        *,
        term: Any = None,
        scale: str = PD,
        background: Any = None,
        progress: ProgressCallback | None = None,
        start: Any = None,
    ) -> Contributions:
        """Return Shapley values as arrays, for both causes and several months at once.

        A model that follows the economy has one more value, "The economy", after its columns'.
        That is what the economy's path adds, against its long-run mean.

        Parameters
        ----------
        X : DataFrame or array-like
            A row for each loan, with the columns that the model was trained on.
        months : int or sequence of int, optional
            The months to explain, from 1. By default all.
        term : int or array-like, optional
            As in `predict_cif`.
        scale : {"pd", "log_odds"}
            "pd" explains cumulative incidence. Only GBST has "log_odds", which explains the
            log-odds of each month's conditional hazard.
        background : DataFrame, optional
            Models other than GBST compare each loan with a sample of these, by default of `X`.
        progress : callable, optional
            As in `fit`.
        start : date or array-like, optional
            As in `predict_cif`.

        Returns
        -------
        Contributions
            With `base` (loans, causes, months) and `values` (loans, columns, causes, months).

        Examples
        --------
        >>> from gbst_core import make_model
        >>> X, y = [[0]] * 4, {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
        >>> model = make_model("gbst", 2, n_estimators=2).fit(X, y)
        >>> model.contributions(X).values.shape
        (4, 1, 1, 2)
        """
        self._require_fitted()
        if scale not in SCALES:
            raise InputError(f"The scale is '{scale}'. Choose one of: {', '.join(SCALES)}.")
        matrix = self.schema_.transform(X)
        arguments = (
            matrix,
            matrix if background is None else self.schema_.transform(background),
            np.require(as_terms(term, len(matrix)), float, ["C", "W"]),
            as_months(months, self.horizon_),
            scale,
            progress or ignore_progress,
        )
        if self.economy_ is None or not self.economy_.effects:
            return self._contributions(*arguments)
        starts = as_starts(self.economy_.today if start is None else start, len(matrix))
        factors = self.economy_.odds_factors(self.schema_.select(X), self.horizon_, starts)
        return self._contributions(*arguments, EconomyOdds(*factors, starts))

    def save(self, path: str | Path) -> None:
        """Write a file for `load_model`. It holds no code and no training rows.

        Parameters
        ----------
        path : str or Path
            Where to write it, usually ending in ".gbst". The file appears whole or not at all.

        Examples
        --------
        >>> from gbst_core import make_model
        >>> X, y = [[0]] * 4, {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
        >>> make_model("reference", 2).fit(X, y).save("model.gbst")
        """
        self._require_fitted()
        content: dict[str, Any] = {
            "kind": self.kind,
            "params": self._saved_params(),
            "horizon": self.horizon_,
            "causes": self.n_causes_,
            "schema": vars(self.schema_),
            "notes": self.notes_,
            "metadata": self.metadata_,
            "state": self._state(),
        }
        if self.economy_ is not None:
            content["economy"] = self.economy_.to_dict()
        storage.write(path, content)

    @classmethod
    def from_saved(cls, content: dict[str, Any]) -> Self:
        """Undo `save`. Users call `load_model`, which turns any error into one about the file.

        Parameters
        ----------
        content : dict
            What `save` stored.

        Returns
        -------
        LifetimeModel
            The fitted model.
        """
        model = cls(**content["params"])
        model.horizon_ = int(content["horizon"])
        model.n_causes_ = int(content["causes"])
        if model.horizon_ < 1 or model.n_causes_ not in (1, 2):
            raise ValueError("impossible horizon or number of causes")
        model.schema_ = FeatureSchema(**content["schema"])
        model.notes_ = content["notes"]
        model.metadata_ = content["metadata"]
        if not isinstance(model.metadata_.get("mapping", {}), dict):
            raise ValueError("a mapping given as text would be opened as a path")
        if "economy" in content:
            model.economy_ = Economy.from_dict(content["economy"])
        model._tail()  # a damaged one is refused with its file
        model._restore(content["state"])
        return model

    def _saved_params(self) -> dict[str, Any]:
        """Leave out an `economy` of None, so that a model without one is stored as released."""
        params = self.get_params().items()
        return {name: value for name, value in params if name != "economy" or value is not None}

    def _tail(self) -> Tail | None:
        saved = self.metadata_.get(TAIL)
        return None if saved is None else Tail.from_dict(saved, self.n_causes_)

    def _curves(
        self, X: Any, term: Any, age: Any, cumulative: bool, start: Any = None
    ) -> np.ndarray:
        if age is None:
            curves = self.monthly_chances(X, term, start)
        else:
            self._require_fitted()
            curves = self._ahead(X, term, age, self.horizon_, start)
        ages = 0 if age is None else as_ages(age, len(curves))
        if np.any(ages) and self.metadata_.get("mapping", {}).get("behavioural"):
            raise InputError(
                "A behavioural model counts from each snapshot's date already. Leave 'age' out."
            )
        hazards.accumulate(curves, as_terms(term, len(curves)) - ages, cumulative)
        return curves

    def _ahead(self, X: Any, term: Any, age: Any, months: int, start: Any) -> np.ndarray:
        chances = self.through_the_cycle().monthly_chances(X, term)
        terms, ages = as_terms(term, len(chances)), as_ages(age, len(chances))
        return self.follow_economy(self.carry_forward(chances, terms, ages, months), X, start)

    # What a subclass supplies.

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        """Learn from `schema_.transform(X)`. Weights are positive; outcomes may pass `horizon_`.

        A loan with months set aside comes as a row for each stretch in which it was observed.
        """
        raise NotImplementedError

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        """Return a new array (loans, n_causes_, horizon_), as the module `hazards` defines it."""
        raise NotImplementedError

    def _state(self) -> dict[str, Any]:
        """Return what `_fit` learned, as JSON values and NumPy arrays in nested dicts and lists."""
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        """Undo `_state`. Raise ValueError if the state could not have come from it."""
        raise NotImplementedError

    # What a subclass may override.

    def _conditional_hazards_for_terms(self, matrix: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Return the hazards of a model that treats an unknown (infinite) term differently."""
        return self._chances(matrix)

    def _contributions(
        self,
        matrix: np.ndarray,
        background: np.ndarray,
        terms: np.ndarray,
        months: np.ndarray,
        scale: str,
        progress: ProgressCallback,
        economy: EconomyOdds | None = None,
    ) -> Contributions:
        """Estimate Shapley values from predictions, for a model that has no quicker way."""
        if scale != PD:
            raise InputError("Only GBST is explained on the log-odds scale. Leave the scale out.")
        if len(background) < 2:
            raise InputError(
                "This model explains a loan by comparing it with others. Give some as "
                "`background`, such as the loans that it was trained on."
            )
        names = list(self.schema_.names)
        return explain_predictions(
            self._chances_for_terms, names, matrix, background, terms, months, progress, economy
        )

    # The released names of the two hazard hooks. Every prediction passes through them, so a
    # subclass may define either name.

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        return self._conditional_hazards(matrix)

    def _chances_for_terms(self, matrix: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return self._conditional_hazards_for_terms(matrix, terms)


def _from_origination(outcomes: Outcomes, horizon: int, label: str) -> tuple[Outcomes, str]:
    """Keep only the months up to each loan's first unobserved one, and say what that leaves."""
    first_gap = np.where(outcomes.gaps[..., 0] > 0, outcomes.gaps[..., 0], np.inf)
    last = np.where(outcomes.entry > 0, 0, first_gap.min(axis=1, initial=np.inf) - 1)
    kept = outcomes.until(last)
    limit = f"{label} cannot allow for late entry or for months set aside"
    try:
        check_trainable(kept[kept.seen], horizon)
    except InputError:
        raise InputError(
            f"{limit}, and too few loans were observed without a break from origination to month "
            f"{horizon}. Choose GBST or Cox, or a shorter horizon."
        ) from None
    defaults = [loans.ended_by(horizon).sum() for loans in (kept, outcomes)]
    return kept, (
        f"{limit}, so it learned only from the months observed without a break from origination: "
        f"{defaults[0]:,} of {format_count(defaults[1], 'default')}."
    )


def check_trainable(outcomes: Outcomes, horizon: Any) -> None:
    """Refuse loans from which no model can learn default up to `horizon`."""
    if isinstance(horizon, bool) or not isinstance(horizon, Integral) or int(horizon) < 1:
        raise InputError(f"The horizon is {horizon!r}. Give a whole number of months, from 1.")
    if len(outcomes) < 2:
        raise InputError(
            f"There {'is only one loan' if len(outcomes) else 'are no loans'} to train on. "
            "Use a portfolio with both defaulted and sound loans."
        )
    defaults = outcomes.duration[outcomes.event == DEFAULT]
    if not len(defaults):
        raise InputError(
            "There are no defaults to learn from. Check which status or event code means "
            "default, or use a portfolio that has some."
        )
    if (longest := int(outcomes.duration.max())) < int(horizon):
        raise InputError(
            f"The horizon of {horizon} months is past all the data: no loan was observed beyond "
            f"month {longest}. Choose a horizon of {longest} or less."
        )
    if defaults.min() > horizon:
        raise InputError(
            f"There are no defaults within the horizon of {horizon} months; the first is in month "
            f"{defaults.min()}. Choose a longer horizon."
        )
