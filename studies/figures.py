"""Remake the figures in docs/results/ that depend on our code. `make figures` runs this.

It runs what the records lack for the present code, one replicate of every experiment at a time.
A page is rewritten whenever one of its replicates is complete, so it is safe to stop at any point.
"""

import argparse
import os
import sys
from collections.abc import Iterator, Sequence
from itertools import groupby

from bayesego.parallel import Pool, available_cores
from studies import catalogue
from studies.catalogue import Job
from studies.experiment import Experiment
from studies.records import RIVAL, Records
from studies.version import code_digest, describe


def schedule(stores: Sequence[Records], code: str, rounds: int | None = None) -> Iterator[Job]:
    """The missing cases, round by round. Within a round, the timings come last."""
    first = min((store.experiment.delay for store in stores), default=0)
    jobs = []
    for store in stores:
        experiment, done = store.experiment, store.done(code)
        cases = experiment.rivals if code == RIVAL else experiment.cases
        for turn, seed in enumerate(experiment.seeds, experiment.delay - first):
            jobs += [
                (turn, Job(experiment.name, case, seed, code == RIVAL, experiment.timed))
                for case in cases
                if (case, seed) not in done and (rounds is None or turn < rounds)
            ]
    return (job for _, job in sorted(jobs, key=lambda pair: (pair[0], pair[1].timed)))


def measure(stores: Sequence[Records], code: str, rounds: int | None, workers: int) -> int:
    """Run and store the missing cases, and return how many failed."""
    by_name = {store.experiment.name: store for store in stores}
    versions = {name: describe(store.experiment) for name, store in by_name.items()}
    jobs, n_done, n_failed = list(schedule(stores, code, rounds)), 0, 0
    for timed, group in groupby(jobs, key=lambda job: job.timed):
        with Pool("processes", 1 if timed else workers) as pool:
            for job, outcome in pool.map(catalogue.run, group):
                n_done += 1
                where = f"[{n_done}/{len(jobs)}] {job.experiment}: {job.case}, seed {job.seed}"
                if isinstance(outcome, Exception):
                    n_failed += 1
                    print(f"{where} FAILED: {outcome!r}", flush=True)
                    continue
                if code not in (RIVAL, code_digest()):
                    sys.exit("bayesego's code changed during the run. Run the command again.")
                store, (cpu, scores) = by_name[job.experiment], outcome
                source = {"code": code, "version": "" if job.is_rival else versions[job.experiment]}
                store.add(
                    {"case": job.case, "seed": job.seed, **source, "cpu": cpu, "scores": scores}
                )
                print(f"{where}, {cpu:.0f} s", flush=True)
                if job.seed in store.complete_seeds(code):
                    catalogue.write_page(store.experiment.study)
    return n_failed


def status(store: Records, code: str) -> str:
    experiment = store.experiment
    minutes = sum(line["cpu"] for line in store.lines if line["code"] == code) / 60
    replicates = f"{len(store.complete_seeds(code))} of {len(experiment.seeds)} replicates"
    return f"{experiment.name:28} {replicates} by the present code, in {minutes:.1f} CPU minutes"


def can_run(experiment: Experiment) -> bool:
    if missing := experiment.missing():
        print(f"{experiment.name} is skipped, since it needs {', '.join(missing)}.")
    return not missing


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m studies.figures", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="STUDY", help="such as bbob or bbob/2d; by default, all")
    add("--rounds", type=int, help="stop after this many rounds; 0 only rewrites the pages")
    add("--workers", type=int, default=available_cores(), help="by default, one for each core")
    add("--afresh", action="store_true", help="first discard the present code's records")
    add("--rivals", action="store_true", help="run the rivals' missing cases in place of ours")
    arguments = parser.parse_args()
    try:
        stores = [Records(experiment) for experiment in catalogue.select(arguments.names)]
    except LookupError as error:
        parser.error(str(error))
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")})
    code, runnable = code_digest(), [store for store in stores if can_run(store.experiment)]
    for store in runnable if arguments.afresh else ():
        store.keep(lambda line: line["code"] != code)
    try:
        whose = RIVAL if arguments.rivals else code
        n_failed = measure(runnable, whose, arguments.rounds, arguments.workers)
    except KeyboardInterrupt:
        print("Stopped. The same command resumes.")
        return 130
    finally:
        for study in dict.fromkeys(store.experiment.study for store in stores):
            catalogue.write_page(study)
        print(*(status(store, code) for store in stores), sep="\n")
    if n_failed:
        print(f"Cases that failed: {n_failed}. Their replicates are left out of the pages.")
    return int(n_failed > 0)


if __name__ == "__main__":
    sys.exit(main())
