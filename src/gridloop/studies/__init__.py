"""Questions asked of a scenario, other than a single run."""
