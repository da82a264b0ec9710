"""Snakemake, with each script in a fork of one process that has loaded the large libraries.

The jobs of a miniature spend four fifths of their time on those imports. Each still has a process
of its own, and loads the project's modules itself.
"""

import multiprocessing
import runpy
import subprocess
import threading
from multiprocessing.connection import wait

LIBRARIES = ["netCDF4", "scipy.signal", "seaborn", "snakemake.iocontainers", "xarray"]
POLLING = threading.Lock()


def execute_script(self, fname, edit=False):
    job = multiprocessing.Process(target=runpy.run_path, args=(fname, None, "__main__"))
    # Starting a process polls the others, and whoever reads an exit code second gets 255.
    with POLLING:
        job.start()
    wait([job.sentinel])
    with POLLING:
        job.join()
    if job.exitcode:
        raise subprocess.CalledProcessError(job.exitcode, fname)


if __name__ == "__main__":
    from snakemake.cli import main
    from snakemake.script import PythonScript

    if "forkserver" in multiprocessing.get_all_start_methods():
        multiprocessing.set_start_method("forkserver")
        multiprocessing.set_forkserver_preload(LIBRARIES)
        PythonScript.execute_script = execute_script
    main()
