"""One self-contained HTML page on a result. It has no scripts and fetches nothing."""
