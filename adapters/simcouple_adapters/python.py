"""The `python` simulator, which calls a user's function."""

import faulthandler
import functools
import inspect
import os
import signal
import threading
from collections.abc import Callable
from typing import Any

import simcouple as sc
from simcouple.toolkit import Outputs, load_object, suggest, under_key

_RUN_ARGUMENTS = ("seed", "workdir")


class PythonFunction(sc.Simulator):
    """A Python function that takes the parameters by keyword and returns a number or a dict.

    It is also given `seed` and `workdir` if it names them. Taking `seed` makes it stochastic.
    """

    __key_name__ = "simcouple_adapters.PythonFunction"

    class Options(sc.Simulator.Options):
        """The options of the `python` simulator."""

        function: Any
        """`"model.py:simulate"` or `"package.module:simulate"`; in Python, the function itself."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._load_function()

    def simulate(self, run: sc.Run) -> Outputs:
        return self._function(**run.params, **{key: getattr(run, key) for key in self._run_keys})

    def fingerprint(self) -> dict[str, Any]:
        return {"function": self._function}

    def defaults(self) -> dict[str, object]:
        arguments = self._signature.parameters.values() if self._signature else ()
        named = (a for a in arguments if a.default is not a.empty and a.name not in _RUN_ARGUMENTS)
        return {argument.name: argument.default for argument in named}

    def check(self, space: sc.Space) -> None:
        """Refuse parameters that the function does not take, and arguments that get no value."""
        if self._signature is None:
            return
        arguments = self._signature.parameters.values()
        by_name = {a.name for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)}
        called = f"{getattr(self._function, '__name__', 'the function')}()"
        if not any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
            for name in (name for name in space if name not in by_name):
                hint = suggest(name, sorted(by_name.difference(_RUN_ARGUMENTS)))
                raise sc.InputError(
                    f"{called} takes no keyword argument of this name. {hint}", f"parameters.{name}"
                )
        for argument in arguments:
            variadic = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
            given = argument.name in space or argument.name in self._run_keys
            if not (variadic or given or argument.default is not argument.empty):
                raise sc.InputError(
                    f"{called} needs {argument.name!r}. Add a range or a fixed value for it.",
                    "parameters",
                )

    def __getstate__(self) -> dict[str, Any]:
        return {"folder": self.folder, "options": self.options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Import the model in a worker, and arrange that a time-out logs where it hung."""
        _log_stack_on_sigterm()
        vars(self).update(state)
        self._load_function()

    def _load_function(self) -> None:
        """Import the function, and find out whether it takes `seed` and `workdir`."""
        function = self.options.function
        with under_key("function"):
            if isinstance(function, str):
                function = load_object(function, self.folder)
            if not callable(function):
                raise sc.InputError(f'{function!r} is no function. Write "model.py:simulate".')
        self._function: Callable[..., Outputs] = function
        try:
            self._signature: inspect.Signature | None = inspect.signature(function)
        except ValueError:  # A compiled function may have no signature.
            self._signature = None
        named = set(self._signature.parameters if self._signature else ())
        if isinstance(function, functools.partial):
            named -= function.keywords.keys()
        self._run_keys = [name for name in _RUN_ARGUMENTS if name in named]
        self.takes_seed = "seed" in self._run_keys


@functools.cache
def _log_stack_on_sigterm() -> None:
    """Make SIGTERM print the stack of this process, but not of the processes that it forks.

    A process pool ends its children with SIGTERM routinely, and their stacks would fill the log.
    """
    forking = threading.local()

    def block() -> None:  # The signal may come before the child has run at all.
        forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])

    def unblock() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, forking.mask)

    def in_child() -> None:
        faulthandler.unregister(signal.SIGTERM)
        if (handler := signal.getsignal(signal.SIGTERM)) is not None:  # The model may have one.
            signal.signal(signal.SIGTERM, handler)
        unblock()

    faulthandler.register(signal.SIGTERM, all_threads=False, chain=True)
    os.register_at_fork(before=block, after_in_parent=unblock, after_in_child=in_child)
