"""What the runs gave, read and checked. Nothing here fits a model."""
