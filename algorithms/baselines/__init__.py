"""The field's usual baselines, and the optimum without interference. May import up to `priced` and `bound`."""
