"""A process that `serve` starts: `python -m topostream_service.runtime.child api|worker`.

Its configuration is the first line of standard input, which keeps secrets out of `ps`. The end of
that input means that `serve` is gone, and then so is the child.
"""

import gc
import os
import sys
import threading


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    gc.set_threshold(100_000)  # collections during the imports would take a quarter of the start
    configuration = sys.stdin.readline()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if sys.argv[1] == "api":
        from topostream_service.config import ApiConfig
        from topostream_service.runtime.main_loops import run_api

        run_api(ApiConfig.model_validate_json(configuration), int(sys.argv[2]))
    else:
        from topostream_service.config import WorkerConfig
        from topostream_service.runtime.main_loops import run_worker

        run_worker(WorkerConfig.model_validate_json(configuration), alone=False)


if __name__ == "__main__":
    main()
