"""Lets a long wait, however deep in the program, learn that the user wants the command to end."""

import threading

# Set by the commands' handler of Ctrl-C and SIGTERM. In a library call, Python raises instead.
interrupted = threading.Event()
