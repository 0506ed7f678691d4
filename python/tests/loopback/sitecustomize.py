"""Refuses, in the process that imports it, to aim a socket at any address but 127.0.0.1.

Dask finds its own address by connecting toward a public one, unless every host is given and the protocol is TCP.
"""

import os
import sys


def audit(event, args):
    aimed = event in ("socket.connect", "socket.bind", "socket.sendto") and isinstance(args[1], tuple)
    if aimed and args[1][0] != "127.0.0.1":
        # Dask may swallow the exception, so the tests also look at this file.
        with open(os.environ["REFUSED_SOCKETS"], "a") as log:
            print(event, args[1], file=log)
        raise RuntimeError(f"{event} to {args[1]}")


sys.addaudithook(audit)
