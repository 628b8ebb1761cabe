"""Hooks that run the whole suite on all cores, and keep the interpreter's own work small.

`pytest` alone is parallel. With a path, `-k`, `--lf`, `-s` or `--pdb` it uses one process, which
starts sooner. `-n` overrides either choice.
"""

import gc
import os

import pytest

# Each worker imports everything and builds the shared fixtures, so more would gain little.
MOST_WORKERS = 6
WORKERS_ENVIRONMENT = {
    # The workers fill the cores already.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # Otherwise glibc returns each large array to the system, and must fetch it again page by page.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**29),
}
# These start first, so that no worker is left with a long file when the others have finished.
LONGEST = (
    "tests/crossing/",
    "tests/test_docs.py",
    "tests/test_api_reference.py",
    "tests/studies/",
    "tests/chapter/",
    "tests/models/inference/",
    "tests/models/multilevel/",
    "tests/census/",
    "tests/cli/",
    "tests/test_figure",
    "tests/reports/",
    "tests/promises/",
    "tests/builders/",
)


def is_worker(config):
    return hasattr(config, "workerinput")


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    option = config.option
    if config.pluginmanager.hasplugin("xdist") and not is_worker(config):
        some = option.file_or_dir or option.keyword or getattr(option, "lf", False)
        if option.numprocesses is None and not some and option.capture != "no":
            option.numprocesses = "auto"
            option.maxprocesses = option.maxprocesses or MOST_WORKERS
        if option.numprocesses:
            # A file stays with one worker, which builds its fixtures once.
            option.dist = "loadfile" if option.dist == "no" else option.dist
            option.loadscopereorder = False
            for name, value in WORKERS_ENVIRONMENT.items():
                os.environ.setdefault(name, value)
    return (yield)


def pytest_collection_modifyitems(config, items):
    def rank(item):
        return next((k for k, x in enumerate(LONGEST) if item.nodeid.startswith(x)), len(LONGEST))

    if is_worker(config):
        items.sort(key=rank)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the garbage collector from searching the imported modules again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()
