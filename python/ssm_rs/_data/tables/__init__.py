"""One reader for each format, each giving a `Table` of Arrow batches."""
