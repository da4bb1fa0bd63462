"""The six experiments of the paper, which benches/experiments.py runs."""
