"""What `identify` returns."""

from functools import cached_property

import numpy as np

from ..analysis.comparison import ComparedOutput, Comparison
from ..analysis.uncertainty import ParameterEstimate
from ..blocks.arithmetic import Expression
from ..blocks.routing import Inport, Outport
from ..data.tables import TimeOptions
from ..graph.building import add_block
from ..graph.diagram import Diagram
from ..graph.subsystem import Subsystem
from ..lti.model import LinearModel
from .estimate import Estimate
from .measurements import LogColumns, Logs, read_measurements


class Candidate:
    """One model that `identify` has fitted.

    Attributes
    ----------
    structure : str
        What the model is, in words.
    family : {"process", "arx", "state_space"}
        The kind of model.
    score : float
        The fit of its free run on rows that the estimate had not seen, in per cent and averaged over the outputs.
    scores : dict of str to float
        That fit for each output.
    size : int
        The number of values that were fitted, without the offsets.
    inputs, outputs : list of str
        The names of the columns.
    """

    def __init__(self, estimate: Estimate, scores: np.ndarray, columns: LogColumns) -> None:
        self._estimate = estimate
        self._columns = columns
        self.inputs = estimate.data.inputs
        self.outputs = estimate.data.outputs
        self.structure = estimate.words
        self.size = estimate.size
        self.family = estimate.family
        self.scores = dict(zip(self.outputs, scores.tolist()))
        self.score = float(scores.mean())

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The fitted values."""
        return self._estimate.parameters

    @cached_property
    def model(self) -> LinearModel:
        """The model in deviations from the operating point. A process model is continuous, and the others sampled."""
        return self._estimate.linear_model()

    @property
    def operating_point(self) -> dict[str, float]:
        """The value of each input and output at which the model is at rest."""
        point = self._estimate.operating_point
        return dict(zip([*self.inputs, *self.outputs], [*point.u.tolist(), *point.y.tolist()]))

    @cached_property
    def _uncertainty(self) -> ParameterEstimate:
        return self._estimate.uncertainty()

    @property
    def covariance(self) -> np.ndarray:
        """That of the parameters, in their order. It allows for correlated residuals."""
        return self._uncertainty.covariance

    @property
    def standard_errors(self) -> dict[str, float]:
        """A parameter that the data does not settle has an infinite one."""
        return self._uncertainty.standard_errors

    def sample(self, count: int, seed: int | None = None) -> list[dict[str, float]]:
        """Draw sets of parameters that the data allows.

        Parameters
        ----------
        count : int
            How many sets to draw.
        seed : int, optional
            The same seed gives the same sets.

        Returns
        -------
        list of dict of str to float
            The cases of a sweep of `diagram()`, or of a diagram that holds `block(linked=True)`.
        """
        return self._uncertainty.sample(count, seed)

    def diagram(self) -> Diagram:
        """Make a diagram of the model in the plant's own units, at rest at the operating point.

        Returns
        -------
        Diagram
            It has the model's parameters, an Inport for each input and an Outport for each output.
        """
        point = self.operating_point
        time_unit = self._columns.timing.time_unit
        diagram = Diagram(
            "Identified model",
            self.parameters,
            description=f"{self.structure[0].upper()}{self.structure[1:]}. Fit on unseen rows: {self.score:.1f} %.",
            simulation={"stop": self._estimate.data.duration},
            units={"t": time_unit} if time_unit else {},
        )
        # The ports come first, so that they keep the columns' names.
        inports = [add_block(diagram, name, Inport(point[name])) for name in self.inputs]
        outports = [add_block(diagram, name, Outport()) for name in self.outputs]
        deviations = [
            add_block(diagram, f"Δ{port}", Expression(f"u {_signed(-point[name])}"), port)
            for name, port in zip(self.inputs, inports)
        ]
        for name, port, terms in zip(self.outputs, outports, self._estimate.add_to(diagram, deviations)):
            letters = [f"y{number}" for number in range(1, len(terms) + 1)]
            total = Expression(" + ".join([repr(point[name]), *letters]), letters)
            diagram.connect(add_block(diagram, f"Σ{port}", total, *terms), port)
        return diagram

    def block(self, linked: bool = False) -> Subsystem:
        """Make a block of the model in the plant's own units, at rest at the operating point.

        Parameters
        ----------
        linked : bool
            Whether the block takes its parameters from those of the same names in the diagram that holds it.

        Returns
        -------
        Subsystem
            Its ports are named as the columns, with "_" for each "." and "/".
        """
        return Subsystem(self.diagram(), {name: name for name in self.parameters} if linked else {})

    def compare(
        self,
        data: Logs | None = None,
        *,
        time_column: str | int | None = None,
        sample_time: float | None = None,
        column_unit: str | None = None,
    ) -> Comparison:
        """Run the model freely on a log's inputs. Only its initial state is fitted to the log's outputs.

        Parameters
        ----------
        data : str, Path, DataFrame, mapping of columns, or a list of these, optional
            Logs with the same columns as those from which the model was made. By default it is those.
        time_column, sample_time, column_unit : optional
            How the times are read, if that differs from what was given to `identify`.

        Returns
        -------
        Comparison
        """
        timing = self._columns.timing
        if time_column is not None or sample_time is not None:
            timing = TimeOptions(time_column, sample_time, timing.time_unit, timing.column_unit)
        timing = timing._replace(column_unit=column_unit or timing.column_unit)
        measured = (
            self._estimate.data if data is None else read_measurements(data, self._columns._replace(timing=timing))
        )

        predicted = self._estimate.predict(measured)
        logs = [
            {
                name: ComparedOutput(measured.t[rows], measured.y[rows, output], predicted[rows, output])
                for output, name in enumerate(self.outputs)
            }
            for rows in measured.given_logs
        ]
        return Comparison(logs, {"t": timing.time_unit} if timing.time_unit else {})

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.structure}; fit {self.score:.1f} % on unseen rows>"


def _signed(value: float) -> str:
    return f"{'-' if value < 0 else '+'} {abs(value)!r}"


class Identification(Candidate):
    """The model that `identify` has chosen. It has all that a `Candidate` has.

    Attributes
    ----------
    reason : str
        Why it was chosen.
    candidates : list of Candidate
        All that was tried: the chosen model first, and then the others by their scores.
    warnings : list of str
        The reasons to doubt it, which were also given as warnings.
    """

    def __init__(self, candidates: list[Candidate], reason: str, warnings: list[str]) -> None:
        vars(self).update(vars(candidates[0]))
        self.candidates = candidates
        self.reason = reason
        self.warnings = warnings

    def __str__(self) -> str:
        return f"{self.structure[0].upper()}{self.structure[1:]}.\n{self.reason}"
