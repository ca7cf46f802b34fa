"""The command of every job: python job.py ORDERS.

`fluxconn run` keeps workers ready on its own machine, and the job goes to one of those. Anywhere else it is
done here. Its imports are few, since it starts once for each job.
"""

import _socket
import os
import sys


def hand_over(orders: str) -> bytes | None:
    """The causes of the job's failure as a JSON list, or None if there is no worker to ask."""
    worker = _socket.socket(_socket.AF_UNIX)
    try:
        worker.connect(os.environ["FLUXCONN_WORKERS"])
    except (KeyError, OSError):
        return None
    try:
        worker.sendall(f"{orders}\n".encode())
        answer = b"".join(iter(lambda: worker.recv(65536), b""))
    except OSError:
        answer = b""
    if not answer:  # The worker has died.
        sys.exit(1)
    return answer


if (answer := hand_over(sys.argv[1])) != b"[]":
    import json

    # In a conda environment, fluxconn and plugins' imports come from the installation that started the run.
    sys.path += [path for path in json.loads(os.environ["FLUXCONN_PATH"]) if path not in sys.path]
    from fluxconn.core.startup import collect_less, keep_freed_memory
    from fluxconn.pipeline import events

    orders = json.loads(sys.argv[1])
    if answer is None:
        collect_less()
        keep_freed_memory()
        from fluxconn.pipeline.jobs.runner import run_job

        causes = run_job(orders)
    else:
        causes = json.loads(answer)
    if causes:
        events.send_causes(orders["rule"], orders["name"], causes)
        sys.exit(1)
