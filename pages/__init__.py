"""The dashboard: one script per page."""

from gbst_core import released

released.install()
