"""The `crowdnav` simulator."""

import subprocess
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Outputs, make_once, suggest, under_key
from simcouple_adapters.crowdnav.city import SUMO_OPTIONS, SUMO_STATE, City
from simcouple_adapters.crowdnav.overhead import estimate_overhead
from simcouple_adapters.crowdnav.road_network import RoadNetwork
from simcouple_adapters.crowdnav.router import Policy
from simcouple_adapters.invocation.vectors import refuse_vectors
from simcouple_adapters.sumo.base import SumoBase
from simcouple_adapters.sumo.connection import open_sumo, program
from simcouple_adapters.sumo.xml_documents import read_xml, write_xml

_PARAMETERS = {
    "route_randomization": sc.Real(0, 0.3, default=Policy.route_randomization),
    "exploration_percentage": sc.Real(0, 0.3, default=Policy.exploration_percentage),
    "static_info_weight": sc.Real(1, 2.5, default=Policy.static_info_weight),
    "dynamic_info_weight": sc.Real(1, 2.5, default=Policy.dynamic_info_weight),
    "exploration_weight": sc.Real(5, 20, default=Policy.exploration_weight),
    "data_freshness_threshold": sc.Integer(100, 700, default=Policy.data_freshness_threshold),
    "rerouting_frequency": sc.Integer(10, 70, default=Policy.rerouting_frequency),
}
_NETWORK, _ROADS = "city.net.xml", "streets.npz"
_GRID = (
    "--grid --grid.number 11 --grid.length 150 --default.lanenumber 2 "
    "--default-junction-type traffic_light --tls.cycle.time 40"
)
_WARM_UP_TRIPS = 4
"""The trips for each smart car that are simulated, after the burn-in, before a state is saved."""


class CrowdNav(SumoBase):
    """A city's traffic in SUMO, in which a central router guides the smart cars.

    The parameters are the router's. The output `overhead` is the mean ratio of a smart trip's
    duration to its free-flow time.
    """

    __key_name__ = "simcouple_adapters.CrowdNav"

    class Options(SumoBase.Options):
        """The options of the `crowdnav` simulator."""

        network: Path | None = None
        """A SUMO network, perhaps gzipped. Default: a grid of 11 by 11 junctions with signals."""
        cars: int = Field(750, ge=1, le=100_000)
        """The number of cars that are under way at any time."""
        smart_share: float = Field(0.2, gt=0, le=1)
        """The share of smart cars, which the router guides."""
        trips: int = Field(1000, ge=50)
        """The number of trips of smart cars to average."""
        burn_in: Literal["auto"] | int = "auto"
        """The number of smart trips to discard first. By default it is found from the data."""
        warm_cities: int = Field(4, ge=0)
        """The number of warmed-up traffic states to start runs from. With 0, roads start empty."""
        mesoscopic: bool = False
        """Use SUMO's mesoscopic queue model, which is faster and coarser."""

    options: Options

    copies_files = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        chosen = self.options
        if chosen.burn_in != "auto" and chosen.burn_in < 0:
            raise sc.InputError('must be "auto" or a number of trips.', "burn_in")
        if chosen.network and not chosen.network.is_file():
            raise sc.InputError(f"{chosen.network} does not exist.", "network")
        self._smart = max(1, round(chosen.cars * chosen.smart_share))

    def parameters(self) -> dict[str, object]:
        return dict(_PARAMETERS)

    def outputs(self) -> list[str]:
        return ["overhead", "burn_in", "settled"]

    def objectives(self) -> dict[str, object]:
        return {"overhead": "minimize"}

    def check(self, space: sc.Space) -> None:
        refuse_vectors(space, "each of the router's parameters is one number.")
        for name in (name for name in space if name not in _PARAMETERS):
            hint = suggest(name, _PARAMETERS)
            raise sc.InputError(f"the router has no such parameter. {hint}", f"parameters.{name}")
        for position in (0.0, 1.0):
            with under_key("parameters"):
                Policy(**space.from_unit([position] * space.dimension))

    def prepare(self, folder: Path) -> None:
        if self.options.network is None:
            command = [program("netgenerate"), *_GRID.split(), "--output-file", _NETWORK]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        elif (root := read_xml(self.options.network)).tag == "net":
            write_xml(root, folder / _NETWORK)
        else:
            raise sc.InputError(
                f"{self.options.network.name} is no SUMO network. netconvert makes one.", "network"
            )
        RoadNetwork.of_network(folder / _NETWORK).save(folder / _ROADS)

    def simulate(self, run: sc.Run) -> Outputs:
        chosen, warm = self.options, None
        if chosen.warm_cities:
            number = run.seed % chosen.warm_cities
            warm = run.prepared / f"warm-{number}"
            make_once(warm, partial(self._warm_up_in_child, run.prepared, number))
        burn_in = None if chosen.burn_in == "auto" else chosen.burn_in
        with self._city(run.prepared, run.workdir, Policy(**run.params), run.seed, warm) as city:
            return estimate_overhead(city, chosen.trips, burn_in)

    def _warm_up_in_child(self, prepared: Path, number: int, folder: Path) -> None:
        """Warm up in a child process, so that libsumo leaks no state into the current run."""
        with ProcessPoolExecutor(1, get_context("fork")) as other:
            other.submit(self._warm_up, prepared, number, folder).result()

    def _warm_up(self, prepared: Path, number: int, folder: Path) -> None:
        """Simulate under the default policy with the seed `number`, and save the state."""
        with self._city(prepared, folder, Policy(), seed=number) as city:
            estimate_overhead(city, max(50, _WARM_UP_TRIPS * self._smart), None)
            city.save(folder)

    @contextmanager
    def _city(
        self, prepared: Path, folder: Path, policy: Policy, seed: int, warm: Path | None = None
    ) -> Iterator[City]:
        """Start SUMO and yield the city: empty, or in the state saved in the folder `warm`."""
        chosen = self.options
        options = SUMO_OPTIONS | {"net-file": str(prepared / _NETWORK), "seed": str(seed)}
        if chosen.mesoscopic:
            options |= {"mesosim": "true", "meso-junction-control": "true"}
        if warm:
            options["load-state"] = str(warm / SUMO_STATE)
        with open_sumo(options, folder, chosen.backend) as sumo:
            roads = RoadNetwork.load(prepared / _ROADS)
            city = City(sumo, roads, policy, chosen.cars, self._smart, seed)
            if warm:
                city.restore(warm)
            else:
                city.populate()
            yield city
