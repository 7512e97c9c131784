"""From the batches of a `Table` to a `Database`."""
