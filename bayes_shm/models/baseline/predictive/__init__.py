"""The distribution of a new healthy record, from the stored draws."""
