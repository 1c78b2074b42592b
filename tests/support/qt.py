"""A Qt application without a screen."""

import os
from functools import cache


@cache
def application():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from PyQt5 import QtWidgets

    return QtWidgets.QApplication.instance() or QtWidgets.QApplication(["tests"])
