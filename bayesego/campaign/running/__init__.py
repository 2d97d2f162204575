"""The campaign loop: proposing runs, evaluating them, storing their results, and stopping."""
