"""Following modes from record to record, and summarising them."""
