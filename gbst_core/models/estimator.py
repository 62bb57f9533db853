"""scikit-learn's estimator protocol, without importing scikit-learn.

That import takes longer than a small fit, and every command and background job would pay for it.
"""

import inspect
from typing import Any, Self

from gbst_core.errors import InputError


class Estimator:
    """Parameters are the constructor's arguments, kept as given. Fitted attributes end in `_`."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments by name.

        Parameters
        ----------
        deep : bool
            Ignored, because no parameter is itself an estimator.

        Returns
        -------
        dict

        Examples
        --------
        >>> from gbst_core import make_model
        >>> make_model("cox").get_params()["penalty"]
        10.0
        """
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change parameters. Their values are checked at the next fit.

        Parameters
        ----------
        **params
            New values, by the names of the constructor's arguments.

        Returns
        -------
        self

        Raises
        ------
        InputError
            If the model has no parameter of such a name.

        Examples
        --------
        >>> from gbst_core import make_model
        >>> make_model("cox").set_params(horizon=12)
        CoxModel(horizon=12)
        """
        known = self.get_params()
        if unknown := [name for name in params if name not in known]:
            raise InputError(
                f"{type(self).__name__} has no setting '{unknown[0]}'. It has: {', '.join(known)}."
            )
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        changed = [
            f"{name}={getattr(self, name)!r}"
            for name, parameter in inspect.signature(type(self)).parameters.items()
            if repr(getattr(self, name)) != repr(parameter.default)
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        inputs = InputTags(allow_nan=True, string=True, categorical=True)
        return Tags(estimator_type=None, target_tags=TargetTags(required=True), input_tags=inputs)

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self._fitted_attributes())

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            from sklearn.exceptions import NotFittedError

            raise NotFittedError(f"This {type(self).__name__} is not trained yet. Call fit first.")

    def _reset(self) -> None:
        """Delete everything that a fit has learned."""
        for name in self._fitted_attributes():
            delattr(self, name)

    def _fitted_attributes(self) -> list[str]:
        return [name for name in vars(self) if name.endswith("_")]
