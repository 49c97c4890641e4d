"""The procedure of a check: does the model run, does it repeat, and what changes its outputs?"""

import logging
from collections.abc import Collection

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.check import designs
from simcouple.evaluation.check.check_result import CheckResult
from simcouple.evaluation.check.check_runs import CheckRun, CheckRuns
from simcouple.evaluation.check.differences import changed, scatter, varying
from simcouple.evaluation.run_folders import runs_folder
from simcouple.interfaces.outcome import Outcome
from simcouple.problem.problem import no_objective
from simcouple.problem.space import Params
from simcouple.storage.key_migration import rekey
from simcouple.storage.store import Store

_log = logging.getLogger("simcouple")

_REPEATS_WITHIN = 1e-6
"""The relative difference up to which two runs count as the same, as under MPI's rounding."""
_DEFAULT_RUNS, _MORE_DEFAULT_RUNS, _OTHER_RUNS = 5, 8, 4
"""Replications under noise. The last two usually reveal an effect of four standard deviations."""

_STALE = (
    "The cache holds other outputs for the default design than the model gives now, so the "
    "model reads something that has changed and is not listed under `files`. List it, or the study "
    "will use outdated runs. This check has made all its runs afresh."
)
_UNTRACED = "The model uses {}, whose effect cannot be traced, so these runs are not cached."


def check_study(resolved: ResolvedStudy) -> CheckResult:
    """Make a few runs of a study's model, and return what they show."""
    plan, model, executor = resolved.plan, resolved.model, resolved.executor
    assert model and executor and plan.settings.store
    default = designs.default_design(plan.problem, plan.starts)
    findings = CheckResult(plan, default, model.takes_seed)
    findings.warnings += [_UNTRACED.format(name) for name in model.untraced[:1]]
    with Store(plan.settings.store, write=True) as store:
        rekey(store, model.former_fingerprint, model.fingerprint)
        store.remember(resolved.profile)
        runs = CheckRuns(resolved, store, runs_folder(plan.settings.store), default)
        executor.start(plan.workers)
        try:
            _Check(runs, findings).carry_out()
        finally:
            executor.close()
    findings.runs = runs.ended
    return findings


class _Check:
    """A one-factor-at-a-time screening, with further runs for parameters that show no effect."""

    def __init__(self, runs: CheckRuns, findings: CheckResult) -> None:
        self._runs = runs
        self._findings = findings
        self._problem, self._default = findings.plan.problem, findings.default
        self._is_noisy = runs.is_unseeded
        self._effects: dict[str, set[str]] = {}
        self._compared: set[str] = set()
        self._joint_effects: list[Collection[str]] = []

    def carry_out(self) -> None:
        runs, problem = self._runs, self._problem
        first = runs.request(self._default)
        changes = self._changes(designs.near(problem, self._default), problem.space.free)
        for design in changes.values():
            runs.request(design)
        if not (outcomes := runs.successes(first)):
            return
        self._check_outputs(outcomes[0])
        self._check_repeating()
        reference = self._outcomes(self._default, _DEFAULT_RUNS)
        for name, design in changes.items():
            self._compare(name, reference, runs.successes(runs.request(design)))
        if self._suspects:
            _log.info("Looking further for an effect of %s.", ", ".join(self._suspects))
            for probe in designs.further_probes(problem, self._default):
                self._follow_up(probe)
        if self._constant_outputs():  # They may need two parameters off the middle at once.
            runs.successes(runs.request(designs.elsewhere(problem, self._default, 0)))
        self._conclude()

    @property
    def _suspects(self) -> list[str]:
        """The parameters that have changed nothing so far."""
        return [name for name in self._problem.space.free if name not in self._effects]

    def _check_outputs(self, outcome: Outcome) -> None:
        """Find now any mistake in the outputs that would stop the study at its first trial."""
        names = [*outcome.outputs, *outcome.undefined]
        if stop_when := self._findings.plan.stop_when:
            stop_when.require(names)
        if len(names) > 1 and not self._problem.objectives:
            self._findings.warnings += [f"The study cannot start yet. {no_objective(names)}"]

    def _check_repeating(self) -> None:
        """Repeat the default design, to detect noise or an outdated cache."""
        # The second run starts after the first has ended, which exposes seeds from the clock.
        runs = self._runs
        pair = runs.request(self._default, 2, urgent=True)
        if varying(runs.successes(pair), _REPEATS_WITHIN) and pair[0].cached and not self._is_noisy:
            fresh = runs.successes(runs.request(self._default, 3, urgent=True)[1:])
            if len(fresh) == 2 and not varying(fresh, _REPEATS_WITHIN):
                self._findings.warnings += [_STALE]
                runs.stop_using_cache()
        self._is_noisy |= bool(varying(runs.successes(pair)))

    def _follow_up(self, probe: designs.Probe) -> None:
        """Change all suspects at once, and one at a time only if that makes a difference."""
        if not (changes := self._changes(probe, self._suspects)):
            return
        is_default = probe.reference == self._default
        together = probe.reference | {name: design[name] for name, design in changes.items()}
        is_allowed = self._problem.allows(together)
        if is_allowed:
            self._request(together, _OTHER_RUNS)
        count = _MORE_DEFAULT_RUNS if is_default else _OTHER_RUNS
        reference = self._outcomes(probe.reference, count)
        outcomes = self._outcomes(together, _OTHER_RUNS) if is_allowed else []
        if not reference:
            return
        if outcomes and not changed(reference, outcomes, self._runs.is_unseeded):
            self._compared.update(changes)
            return
        if outcomes and self._has_rare_noise(probe.reference, together):
            self._follow_up(probe)
            return
        self._joint_effects += [list(changes)] if outcomes else []
        for design in changes.values():
            self._request(design, _OTHER_RUNS)
        for name, design in changes.items():
            self._compare(name, reference, self._outcomes(design, _OTHER_RUNS))

    def _has_rare_noise(self, *differing: Params) -> bool:
        """Repeat designs whose gap may be a rare random event in an exact-looking model."""
        if self._is_noisy:
            return False
        pairs = [self._runs.request(design, 2) for design in differing]
        for outcomes in map(self._runs.successes, pairs):
            if varying(outcomes, _REPEATS_WITHIN):
                self._is_noisy, self._findings.noise = True, scatter(outcomes)
        return self._is_noisy

    def _changes(self, probe: designs.Probe, names: Collection[str]) -> dict[str, Params]:
        return {name: design for name in names if (design := probe.changed(self._problem, name))}

    def _request(self, design: Params, count: int) -> list[CheckRun]:
        """Queue `count` runs of the design if the model is noisy, and otherwise one."""
        return self._runs.request(design, count if self._is_noisy else 1)

    def _outcomes(self, design: Params, count: int) -> list[Outcome]:
        return self._runs.successes(self._request(design, count))

    def _compare(self, name: str, reference: list[Outcome], outcomes: list[Outcome]) -> None:
        if outcomes:
            self._compared.add(name)
            if moved := changed(reference, outcomes, self._runs.is_unseeded):
                self._effects[name] = moved

    def _constant_outputs(self) -> dict[str, float]:
        good = [run for run in self._runs.ended if run.outcome and run.outcome.status == "ok"]
        if all(run.params == self._default for run in good):
            return {}
        outcomes = self._runs.successes(good)
        moved = varying(outcomes)
        return {name: value for name, value in outcomes[0].outputs.items() if name not in moved}

    def _conclude(self) -> None:
        findings, suspects = self._findings, self._suspects
        default_runs = [run for run in self._runs.ended if run.params == self._default]
        of_default = self._runs.successes(default_runs)
        if len(of_default) > 1:
            if varying(of_default, _REPEATS_WITHIN):
                findings.noise = scatter(of_default)
            findings.repeatable = not findings.noise
        unexplained = {
            name for group in self._joint_effects if set(group) <= set(suspects) for name in group
        }
        findings.no_effect = [n for n in suspects if n in self._compared and n not in unexplained]
        findings.undecided = [name for name in suspects if name not in findings.no_effect]
        effects = self._effects
        findings.effects = {n: sorted(effects[n]) for n in self._problem.space if n in effects}
        findings.constant = self._constant_outputs()
