"""The scenario set, and the model that builds one from history."""
