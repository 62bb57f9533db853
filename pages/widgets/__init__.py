"""The pieces that pages are drawn with: tables, charts, text, a job's progress, the champion."""
