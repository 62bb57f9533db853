"""A portfolio before any model: data quality, vintage curves, CDR and CPR."""
