"""Results of matching: their tables, files, evaluation, explanations and reports."""
