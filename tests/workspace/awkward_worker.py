"""The real worker, with extra kinds of job that misbehave as libraries do."""

import itertools
import os
import resource
import sys

import numpy as np

from gbst_core import worker
from gbst_core.utils.progress import Progress


def never_return(job, portfolio, reporter):
    reporter(Progress(0.5, "Stuck"))
    reporter.flush()
    sum(itertools.repeat(0, 10**11))  # minutes in one C call, which holds the GIL


def die(job, portfolio, reporter):
    os._exit(9)


def raise_a_bug(job, portfolio, reporter):
    raise ZeroDivisionError("a bug")


def eat_memory(job, portfolio, reporter):
    allowed, _ = resource.getrlimit(resource.RLIMIT_DATA)
    assert 0 < allowed <= 2e9  # never eat the machine's
    eaten = []
    while True:
        eaten.append(np.empty(10**7))


def tell_priority(job, portfolio, reporter):
    reporter(Progress(1.0, str(os.nice(0))))


worker.KINDS |= {"greedy": eat_memory, "modest": tell_priority}
worker.KINDS |= {"stuck": never_return, "die": die, "bug": raise_a_bug}
worker.main(sys.argv[1])
