"""Whatever a user does to a study, no run is paid twice or lost, and the best is the best.

Random sequences of edits, interruptions, corrections and withdrawals are checked against a plain
reference: a dictionary of the results that have been paid for.
"""

import operator
import shutil
import tempfile
from concurrent.futures import Future
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

import simcouple as sc
from simcouple.config.registry import Registry
from simcouple.config.resolved_study import resolve_study
from simcouple.config.run_settings import parse_settings
from simcouple.evaluation.single_run import evaluate
from simcouple.evaluation.trial_runs import runs_of
from simcouple.interfaces.trial import Trial
from simcouple.study.forget import forget_trial
from simcouple.study.results.stored_study import read_study

GOALS = [{"cost": "minimize"}, {"cost": "maximize"}, {"cost": "minimize", "delay": "minimize"}]


class Table(sc.Simulator):
    """Each `edition` is another model. The `Bench` computes it."""

    class Options(sc.Simulator.Options):
        edition: int

    def simulate(self, run):
        raise NotImplementedError


class Bench(sc.Executor):
    """Runs jobs on the spot, and notes what has been paid for."""

    def __init__(self, machine, allowance=10**9):
        super().__init__()
        self.machine, self.allowance = machine, allowance

    def submit(self, job):
        self.allowance -= 1
        if self.allowance < 0:
            raise KeyboardInterrupt
        machine, future = self.machine, Future()
        run = (machine.edition, job.params["n"], job.params["share"])
        assert job.workdir.endswith("eval") or run not in machine.paid, f"{run} is paid for twice"
        edition, n, share = run
        cost = (7 * n + 30 * share + edition + machine.drift) % 11
        machine.paid[run] = {"cost": cost, "delay": (n * n + 10 * share) % 7}
        future.set_result(sc.Outcome.of(machine.paid[run]))
        return future


class AnyHistory(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.store = self.folder / "study.db"
        self.paid = {}
        """The outputs of each run that has been made and not withdrawn."""
        self.studies = {}
        """By number: the model's edition, the goal, and the runs that the study has known."""
        self.edition = self.drift = self.seed = 0
        self.high, self.budget, self.goal, self.optimizer, self.most = 3, 5, GOALS[0], "grid", 9

    def teardown(self):
        shutil.rmtree(self.folder)

    def tables(self):
        return {
            "simulator": Table(edition=self.edition),
            "space": {"n": sc.Integer(0, self.high), "share": sc.Real(0, 0.2, step=0.1)},
            "objectives": self.goal,
            "constraints": {"sum": f"share + n / 10 <= {self.most / 10}"},
        }

    def space(self):
        designs = ((n, tenths) for n in range(self.high + 1) for tenths in range(3))
        return {(self.edition, n, tenths / 10) for n, tenths in designs if n + tenths <= self.most}

    @rule(
        change=st.one_of(
            st.tuples(st.just("high"), st.integers(1, 7)),
            st.tuples(st.just("most"), st.integers(3, 9)),
            st.tuples(st.just("goal"), st.sampled_from(GOALS)),
            st.tuples(st.just("optimizer"), st.sampled_from(["auto", "grid", "random"])),
            st.tuples(st.just("seed"), st.integers(0, 2)),
            st.tuples(st.just("edition"), st.integers(0, 1)),
            st.tuples(st.just("budget"), st.integers(1, 25)),
        ),
        workers=st.integers(1, 3),
    )
    def edit_and_run(self, change, workers):
        setattr(self, *change)
        self.run(Bench(self), workers)

    @rule(more=st.integers(0, 9), after=st.integers(0, 4), workers=st.integers(1, 3))
    def interrupt(self, more, after, workers):
        self.budget += more
        self.run(Bench(self, after), workers)

    @rule(mode=st.sampled_from(["sync", "async"]))
    def resume(self, mode):
        self.run(Bench(self), 2, mode=mode)

    def run(self, bench, workers, **how):
        stored, space = set(self.paid), self.space()
        how |= {"optimizer": self.optimizer, "evaluations": self.budget, "seed": self.seed}
        try:
            result = sc.optimize(
                **self.tables(), store=self.store, executor=bench, workers=workers, **how
            )
        except KeyboardInterrupt as interrupt:
            result = interrupt.result
        *_, known = self.studies.setdefault(result.study, (self.edition, self.goal, stored & space))
        own = {(self.edition, *trial.params.values()) for trial in result.trials}
        assert set(self.paid) - stored <= own <= space, "a run was lost, or lies outside the space"
        known |= own
        assert result.simulated == len(set(self.paid) - stored)
        if result.stop_reason == "space exhausted":
            assert known == space
        elif result.stop_reason != "interrupted":
            assert result.stop_reason == "budget spent"
            assert result.evaluations >= self.budget
        self.check(result)

    @precondition(lambda self: self.studies)
    @rule(data=st.data())
    def forget(self, data):
        number = data.draw(st.sampled_from(sorted(self.studies)))
        result = read_study(self.store, "", number).result
        if trials := [*result.trials, *result.earlier]:
            trial = (
                result.best.trials[0]
                if data.draw(st.booleans())
                else data.draw(st.sampled_from(trials))
            )
            forget_trial(self.store, "", number, trial.number)
            run = (self.studies[number][0], *trial.params.values())
            del self.paid[run]
            for *_, known in self.studies.values():
                known.discard(run)

    @rule(n=st.integers(0, 1), drift=st.integers(0, 3))
    def correct(self, n, drift):
        self.drift, tables = drift, self.tables()
        tables["parameters"] = tables.pop("space")
        how = parse_settings({"executor": Bench(self)})
        coupling = resolve_study(tables, how, Registry(), self.folder)
        runs = runs_of(Trial(0, {"n": n, "share": 0.1}, 1), coupling.plan.problem)
        evaluate(coupling, runs, self.store)

    @invariant()
    def every_study_reports_the_best_that_it_knows(self):
        for number in self.studies:
            self.check(read_study(self.store, "", number).result)

    def check(self, result):
        edition, goal, known = self.studies[result.study]
        for trial in result.trials:
            assert trial.outputs == self.paid[edition, *trial.params.values()]
        signs = {name: 1 if sense == "minimize" else -1 for name, sense in goal.items()}
        losses = {tuple(s * self.paid[run][name] for name, s in signs.items()) for run in known}
        front = [
            p for p in losses if not any(q != p and all(map(operator.le, q, p)) for q in losses)
        ]
        reported = result.pareto or [result.best] * bool(result.best)
        assert [point.losses for point in reported] == sorted(front)


TestAnyHistory = AnyHistory.TestCase
TestAnyHistory.settings = settings(max_examples=25, stateful_step_count=12)
