"""Users' text, tables, maps and array files, as columns. It knows no radio, and leaves the parsing to libraries."""
