"""The baselines that scikit-survival fits. It is GPL-3.0, so nothing else imports it."""
