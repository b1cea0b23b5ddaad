"""Turns a run into the PDF. Every figure in it passes through here."""
