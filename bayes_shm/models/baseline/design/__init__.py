"""From a table and a baseline's terms to the columns of a regression."""
