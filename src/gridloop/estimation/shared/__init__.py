"""What several methods build on: the loads as a state, and the filter's algebra."""
