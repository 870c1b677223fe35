"""Norms, studies, verdicts and generated tests."""
