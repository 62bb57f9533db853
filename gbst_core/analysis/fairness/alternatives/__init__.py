"""The search for a less discriminatory model that ranks nearly as well."""
