"""Gradient boosting survival trees."""

from gbst_core.models.gbst.model import GBST

__all__ = ["GBST"]
