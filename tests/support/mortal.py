"""Tasks that end the worker which runs them."""

import os


def die_always(task):
    os._exit(1)


def square_but_die_once(task):
    number, mark = task
    if number == 4 and not mark.exists():
        mark.touch()
        os._exit(1)
    return number * number
