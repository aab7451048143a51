"""What a user changed in a model, and what that adds to its costs."""
