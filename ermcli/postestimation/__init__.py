"""From a fit and data to predictions, margins and treatment effects, all by one set of formulas."""
