"""Comparisons on problems with cases, formulas and vectors."""

import pytest

import simcouple as sc

MODEL = """
    def simulate(w, load):
        return {"y": load * (1 + sum(w))}

    def noisy(w, load, seed):
        return {"y": load * (1 + sum(w)) + seed % 3}
"""
TABLES = """
simulator = { name = "python", function = "model.py:simulate" }
parameters.w = { low = 0, high = 2, type = "int", size = 2 }
cases = { a = { load = 1 }, b = { load = 3 } }
formulas.worst = "max(y)"
objectives.worst = "minimize"
"""
HEAD = 'optimizers = ["random"]\nrun = { seeds = 2, evaluations = 3, workers = 1 }\n[problems.p]\n'
TRUTH = 'truth = "model.py:simulate"\noptimum.params.w = [0, 0]'


@pytest.mark.parametrize("problem", [TABLES + TRUTH, 'study = "study.toml"\noffline = true'])
def test_regret_is_that_of_the_formula_over_the_cases(project, problem):
    project.write("model.py", MODEL)
    project.write("study.toml", TABLES + 'optimizer.name = "grid"')
    if "offline" in problem:
        project.run(workers=1)
    ranking = sc.compare(project.write("compare.toml", HEAD + problem)).problems["p"]
    for run in ranking.optimizers["random"].runs:
        assert (run.regret, run.distance) == pytest.approx(
            (3 * sum(run.params["w"]), sum(run.params["w"]) / 6)
        )


def test_true_means_cannot_score_a_formula_of_noisy_outputs(project):
    project.write("model.py", MODEL)
    text = HEAD + TABLES.replace(":simulate", ":noisy") + TRUTH
    with pytest.raises(sc.InputError, match="'worst' is a formula of noisy outputs"):
        sc.compare(project.write("compare.toml", text))
