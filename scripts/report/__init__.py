"""Draws report.html and plots/ from a results.json. docs/report.md describes the modules."""
