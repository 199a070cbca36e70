"""What a comparison shows: statistics, tables, figures and the report."""
