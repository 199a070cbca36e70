"""The paper's five methods, one file for each freedom, and its scheduler in `scip.py`.

They read the geometry's tables, so they do not rely on a row.
"""
