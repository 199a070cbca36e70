"""What an evaluation is asked to do, and its results. Every other part builds on these."""
