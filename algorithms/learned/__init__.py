"""What a learner sees and does, and its trained model as a policy."""
