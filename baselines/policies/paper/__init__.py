"""The paper's methods. They read the geometry's tables, so they do not rely on a row."""
