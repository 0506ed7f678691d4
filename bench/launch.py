"""Run a command, and write its seconds and peak bytes to a file: launch.py REPORT COMMAND...

A child's peak memory starts from its parent's, so the benchmark, which holds the peers' data,
cannot measure its own children. This process is a few megabytes, and that is the floor.
"""

import os
import sys
import time

if __name__ == "__main__":
    report, *command = sys.argv[1:]
    start = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ), 0)
    seconds = time.perf_counter() - start
    with open(report, "w") as file:
        print(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), file=file)
    sys.exit(os.waitstatus_to_exitcode(status))
