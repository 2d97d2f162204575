"""The loop: propose runs, evaluate them, store their results, and stop."""
