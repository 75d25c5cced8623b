"""What one scene adds to a run: analyses, tables, plots, and its roads for export."""
