"""Classifiers of default by the horizon, with their probability spread over the months."""
