"""The pieces that pages are drawn with: tables, charts and the progress of a job."""
