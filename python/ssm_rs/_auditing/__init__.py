"""`audit`: how easily the people in one table can be identified, and what to change."""
