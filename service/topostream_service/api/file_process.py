"""The child process that looks at an upload: `python -m ... preview|size LIMITS OPTIONS`.

The file is its standard input. It writes an HTTP status, a blank, and the summary or the reason.
"""

import contextlib
import os
import signal
import sys
from pathlib import Path

import orjson

from topostream.schema.files import FileOptions
from topostream.schema.limits import Limits, MessageError, PastLimitError
from topostream_client.files import FileError, TooLargeError
from topostream_client.files.source import check_size
from topostream_service.api import file_reading

#: It ends itself after this long, even if the API process is gone.
SECONDS = 300
_NICENESS = 10


def answer(task: str, limits: Limits, options: FileOptions) -> tuple[int, str]:
    try:
        if task == "size":
            check_size(sys.stdin.buffer, limits.file_bytes)
            return 200, ""
        with file_reading.opened(sys.stdin.buffer, options, limits) as recording:
            return 200, file_reading.summary(recording).model_dump_json()
    except (TooLargeError, PastLimitError) as error:
        return 413, str(error)
    except (FileError, MessageError) as error:
        return 422, str(error)


if __name__ == "__main__":
    signal.alarm(SECONDS)
    with contextlib.suppress(OSError):
        os.nice(_NICENESS)
        Path("/proc/self/oom_score_adj").write_text("1000")
    status, text = answer(
        sys.argv[1],
        Limits(**orjson.loads(sys.argv[2])),
        FileOptions.model_validate_json(sys.argv[3]),
    )
    sys.stdout.buffer.write(f"{status} {text}".encode(errors="replace"))
