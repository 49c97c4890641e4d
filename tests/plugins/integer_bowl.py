"""A quadratic on a grid of integers, and a loop that solves it by ask and tell."""

import simcouple as sc

SQUARE = {"x": sc.Integer(0, 999), "y": sc.Integer(0, 999)}


def bowl(x, y):
    return (x - 613) ** 2 + (y - 207) ** 2


def solve(optimizer, function=bowl, space=SQUARE, batch=1, evaluations=10_000, **how):
    study = sc.Study(space, optimizer=optimizer, evaluations=evaluations, batch=batch, **how)
    study.rounds = []
    while trials := study.ask(batch):
        study.rounds.append(len(trials))
        for trial in trials:
            study.tell(trial, function(**trial.params))
    return study


def path(study):
    return [tuple(trial.params.values()) for trial in study.trials]
