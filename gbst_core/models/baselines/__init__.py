"""The usual models, behind the same interface as GBST. Each imports its library only to use it."""
