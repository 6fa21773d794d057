"""Treatment effects by regression, weighting, control functions and matching, on arrays."""
