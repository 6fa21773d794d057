"""An interpreter for Stata's extended regression models."""
