"""The execution of jobs in supervised processes on this machine.

main process --- fork server  imports the core once, then forks supervisors
      |             |
   Sandbox ------ supervisor  enforces time-outs and ends the process tree; runs no user code
                    |
                  worker      runs the simulator; is reused between jobs
                    |
              solver, mpirun, ...
"""


def simcouple_executors() -> dict[str, str]:
    return {
        "local": "simcouple.execution.worker_pool:LocalExecutor",
        "virtual": "simcouple.execution.virtual_clock:VirtualClock",
    }
