"""Run `unpacker` on one file in a subprocess, with limits on memory and time that grow with the file's size.

The parent polls the subprocess, because Windows has no resource limits to set and this works on every system.
"""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import psutil

# The memory limit is this, plus MEMORY_PER_BYTE for each byte of the file's unpacked size.
LEAST_MEMORY_BYTES = 1200 * 2**20
MEMORY_PER_BYTE = 40
# The time limit is this, plus SECONDS_PER_MB. It counts CPU time, so that a busy machine does not refuse a good file.
LEAST_SECONDS = 10.0
SECONDS_PER_MB = 1.0
LOOK_EVERY_SECONDS = 0.02


class UnpackError(Exception):
    """The file cannot be unpacked. The message is the cause."""


def _excess(worker: "psutil.Process", size_bytes: int) -> str | None:
    """Say which limit the worker has passed, or give None."""
    if worker.memory_info().rss > LEAST_MEMORY_BYTES + MEMORY_PER_BYTE * size_bytes:
        return "it takes far more memory than its size allows"
    if sum(worker.cpu_times()[:2]) > LEAST_SECONDS + SECONDS_PER_MB * size_bytes / 2**20:
        return "it takes far longer than its size allows"
    return None


def unpack(reader: Literal["workbook", "parquet", "document", "layers"], raw: Any, size_bytes: int) -> Any:
    """Call the function `reader` of `unpacker` on `raw` in a subprocess, and give its result.

    `size_bytes` is the unpacked size that the file declares, and sets the limits. Raise UnpackError if the reader
    fails, crashes or passes a limit.
    """
    import psutil

    command = [sys.executable, "-P", str(Path(__file__).with_name("unpacker.py"))]
    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with ThreadPoolExecutor(1) as thread, subprocess.Popen(command, bufsize=0, **pipes) as process:
        # On Windows a virtual environment's python.exe only launches the process that does the work.
        if not process.stdout or not (pid := process.stdout.readline().strip()).isdigit():
            process.kill()
            raise OSError(f"Could not start {sys.executable} to read a file.")
        worker = psutil.Process(int(pid))
        answer = thread.submit(process.communicate, pickle.dumps((sys.path, reader, raw)))
        try:
            while wait([answer], LOOK_EVERY_SECONDS).not_done:
                with suppress(psutil.Error):  # it may have just ended
                    if cause := _excess(worker, size_bytes):
                        raise UnpackError(cause)
        finally:
            with suppress(psutil.Error):
                worker.kill()
            output, stderr = answer.result()
    if b"ImportError" in stderr or b"ModuleNotFoundError" in stderr:
        raise OSError(f"heatrel is not fully installed: {stderr.decode(errors='replace').splitlines()[-1]}")
    if process.returncode:
        raise UnpackError("it crashes the reader")
    is_read, result = pickle.loads(output)
    if not is_read:
        raise UnpackError(" ".join(result.split())[:200])
    return result
