"""An optimizer that proposes the trials in `trials.json`, for a new study at stored designs."""

import json
from itertools import islice
from pathlib import Path

import simcouple as sc


class Repeat(sc.Optimizer):
    def start(self):
        self.trials = iter(json.loads(Path(__file__).with_name("trials.json").read_text()))

    def ask(self, n):
        for trial in islice(self.trials, n):
            yield sc.Proposal(trial["params"], trial["role"], trial["fidelity"])
