import simcouple as sc


def test_leaders_are_ranked_by_feasibility_and_then_by_their_means():
    problem = sc.Problem.parse({"x": sc.Integer(0, 9)}, {"y": "minimize"}, {"g": {"max": 0}})
    history = sc.History()
    runs = [(1, 0, 0, None), (1, 8, 0, None), (2, 3, 0, None), (3, 0, 1, None), (4, 0, 0, {"a": 1})]
    for number, (x, y, g, fidelity) in enumerate(runs):
        trial = sc.Trial(number, {"x": x}, 0, fidelity=fidelity)
        history.finish(trial.ended(sc.Outcome.of({"y": y, "g": g}), problem))
    assert [leader.params["x"] for leader in history.leaders(9, problem)] == [2, 1, 3]
