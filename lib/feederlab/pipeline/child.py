"""The process in which a job runs. Its one argument is the folder that `execute` prepared."""

from __future__ import annotations

import _thread
import json
import os
import shutil
import signal
import sys
import threading
from pathlib import Path

from feederlab.basics.errors import InputError
from feederlab.pipeline.notebook import NotebookError, execute_into


def _interrupt_when_orphaned() -> None:
    os.read(sys.stdin.fileno(), 1)
    _thread.interrupt_main()  # Windows has no signal to send for this.


def main(scratch: Path) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_interrupt_when_orphaned, daemon=True).start()
    order = json.loads((scratch / "order.json").read_text())
    try:
        done, fault = execute_into(
            scratch / f"{order['notebook']}.ipynb", scratch / "out", order["parameters"], False
        )
        ending = {"error": str(fault or ""), "figures": done.figures}
    except (InputError, NotebookError) as error:
        ending = {"error": str(error)}
    except KeyboardInterrupt:
        shutil.rmtree(scratch / "work", ignore_errors=True)
        return
    (scratch / "ending.json").write_text(json.dumps(ending))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
