"""Commands in processes of their own, forked from a server that has loaded the package once."""

import multiprocessing
import os
import resource
import signal
import sys
from contextlib import contextmanager

from bayesego.cli import main
from tests.cli.running import bayesego
from tests.cli.specs import parabola

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["bayesego.campaign.spec", "bayesego.campaign.campaign", __name__])


@contextmanager
def forked(function, *arguments):
    """A process that is killed, if it still runs, as the block ends."""
    process = _CONTEXT.Process(target=function, args=arguments)
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def command(arguments, stderr, size_limit):
    """Run a command. `stderr` is one end of a pipe, on which no limit of size falls."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
    os.dup2(stderr.fileno(), 2)
    if size_limit is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size_limit, size_limit))
    sys.exit(main([str(argument) for argument in arguments]))


@contextmanager
def started(*arguments, size_limit=None):
    """A command's process, and a function that waits for its end and gives what it said."""
    reader, writer = _CONTEXT.Pipe(duplex=False)
    with reader, writer, forked(command, arguments, writer, size_limit) as process:

        def finish():
            process.join(120)
            return os.read(reader.fileno(), 2**16).decode() if reader.poll() else ""

        yield process, finish


def job_script(path, spec):
    while (asked := bayesego("ask", path, "--spec", spec, "--json")).status == 0:
        (run,) = asked.json
        assert bayesego("tell", path, run["id"], parabola(run["x"])).status == 0
        done = bayesego("status", path, "--json").json["done"]
        assert done <= len(bayesego("export", path).rows)
    assert "Used the budget" in asked.err, asked.err
