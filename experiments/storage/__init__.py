"""A campaign's folder: its schema, Parquet parts and manifest, `Results` and summaries."""
