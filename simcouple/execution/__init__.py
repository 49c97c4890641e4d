"""Running jobs in supervised processes on this machine.

main process --- fork server  imports the core once, then forks supervisors
      |             |
   Sandbox ------ supervisor      times each job and ends the whole tree; runs no user code
                    |
                  worker      runs the simulator; stays warm between jobs
                    |
              solver, mpirun, ...
"""


def simcouple_executors() -> dict[str, str]:
    return {
        "local": "simcouple.execution.local:LocalExecutor",
        "virtual": "simcouple.execution.virtual_clock:VirtualClock",
    }
