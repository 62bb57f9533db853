"""What each page shows. A view asks and draws; gbst_core computes."""
