"""What watches a run: frames, limit checks, records, live feeds and reports."""
