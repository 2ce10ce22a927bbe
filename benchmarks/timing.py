import time


def best_of(repeats, job):
    """The least seconds of several calls, and the job's result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result
