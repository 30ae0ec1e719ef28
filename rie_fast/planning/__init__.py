"""What to do next with a model: design a stimulus, and choose an experiment."""
