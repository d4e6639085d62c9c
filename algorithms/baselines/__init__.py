"""The field's usual baselines, and the optimum without interference."""
