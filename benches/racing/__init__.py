"""The timed comparison with SPORCO, which benches/race.py runs."""
