"""The market, its one-year equilibrium, the planner's path and counterfactuals."""
