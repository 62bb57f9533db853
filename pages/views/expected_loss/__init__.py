"""The parts of the Expected loss page."""
