"""Figures, pages and exports. May import up to `campaign`, so it knows no study: studies bring their own sections."""
