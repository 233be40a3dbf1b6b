"""Dynamic matching models of marriage: solve them, estimate them, run counterfactuals."""
