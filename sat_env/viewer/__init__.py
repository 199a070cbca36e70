"""The render modes of each problem. Matplotlib is imported only when something is drawn."""
