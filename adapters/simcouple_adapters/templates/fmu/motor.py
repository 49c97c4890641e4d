"""A DC motor under PI control. It stands in for a model from Modelica or Simulink."""

from xml.etree.ElementTree import Element

from pythonfmu import DefaultExperiment, Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class Bounded(Real):
    """PythonFMU does not write bounds by itself."""

    def __init__(self, name, low, high):
        tunable = {"causality": Fmi2Causality.parameter, "variability": Fmi2Variability.tunable}
        super().__init__(name, **tunable)
        self.bounds = {"min": str(low), "max": str(high)}

    def to_xml(self) -> Element:
        element = super().to_xml()
        element.find("Real").attrib.update(self.bounds)
        return element


class Motor(Fmi2Slave):
    """The motor and its controller, as a co-simulation FMU."""

    default_experiment = DefaultExperiment(start_time=0.0, stop_time=4.0, step_size=0.005)

    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.kp, self.ki = 5.0, 5.0
        self.speed = self.current = self.voltage = self.integral = 0.0
        self.error = 1.0
        self.register_variable(Bounded("kp", 0, 200))
        self.register_variable(Bounded("ki", 0, 400))
        for name in ("speed", "error", "voltage"):
            self.register_variable(Real(name, causality=Fmi2Causality.output))

    def do_step(self, time, step):
        load = 0.03 if time >= 2 else 0.0
        self.integral += step * self.error
        self.voltage = max(-48.0, min(48.0, self.kp * self.error + self.ki * self.integral))
        self.current += step * (self.voltage - self.current - 0.01 * self.speed) / 0.5
        self.speed += step * (0.01 * self.current - 0.1 * self.speed - load) / 0.01
        self.error = 1 - self.speed
        return True
