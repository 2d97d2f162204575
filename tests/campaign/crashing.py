"""A function for worker processes, in a module that is quick to import."""

import os


def dies_on_the_right(x):
    return os._exit(1) if x["a"] > 0.8 else x["a"]
