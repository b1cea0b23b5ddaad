"""The paper: published claims, the experiments that test them, and the PDF."""
