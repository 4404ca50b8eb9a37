"""The live map behind `kcov station`: a web page, and a client of the ROS interface.

It runs as two processes. The first serves the page and commands the vehicles, and does nothing
slow. The second, the desk, reads files, plans and draws. So no work can delay Return home.
"""
