"""A Ray head on loopback, as a sweep starts its own. It prints its address and lasts until input ends."""

import sys

import ray

from drgym.experiments.execution.cluster import LOCAL, ray_session

with ray_session(LOCAL, cpus=1):
    print(ray.get_runtime_context().gcs_address, file=sys.__stdout__, flush=True)
    sys.stdin.read()
