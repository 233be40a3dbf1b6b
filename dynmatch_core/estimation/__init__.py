"""Specifications, the conditional-KL estimator, inference and divorce hazards."""
