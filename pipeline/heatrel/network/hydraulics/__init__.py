"""The flow that each consumer keeps in a single failure. One pipe in the model stands for both supply and return."""
