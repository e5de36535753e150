"""What a fit returns."""

import dataclasses
import warnings as python_warnings
from typing import Any

from baselines.advice import parameter_file
from baselines.advice.asset import Asset
from baselines.advice.fitting.renewals import Screened
from baselines.advice.fitting.settings import FitSettings
from baselines.advice.readings import Readings
from cbm_envs import CBMP
from cbm_envs.core import files


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """A model of your own machine, as `fit` returns it.

    Attributes:
        wear_model: The kind of wear that was chosen: "plain", "steady", "bent" or "age".
        reason: What that model says, and why it was chosen.
        estimates: The fitted parameters. `max_wear`, `wear_std` and `idle_wear` are those of `model`.
        intervals: Their 95% intervals.
        origins: For each parameter that was set, "fitted", "given" or "assumed", and how.
        warnings: Reasons to doubt the model, or to look at the file again.
        summary: What was fitted, in words.
        new_level: What the gauge shows for a new unit.
        columns: What was used as the unit, the time, the level and so on.
        skipped: The rows that were left out, in words.
    """

    wear_model: str
    reason: str
    estimates: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    origins: dict[str, str]
    warnings: list[str]
    summary: str
    new_level: float
    columns: dict[str, str]
    skipped: list[str]
    asset: Asset = dataclasses.field(repr=False)
    screened: Screened = dataclasses.field(repr=False)
    settings: FitSettings = dataclasses.field(repr=False)

    @property
    def model(self) -> CBMP:
        """The CBMP model. Its levels count the wear from 0, whatever the gauge shows for a new unit.

        If `wear_model` is not "plain", this is only the nearest CBMP, and a warning says so.
        """
        if self.asset.choice is not None and not self.asset.choice.is_plain:
            python_warnings.warn(self.asset.choice.model_warning, UserWarning, stacklevel=2)
        return self.asset.model

    @property
    def readings(self) -> Readings:
        """The readings that were used. They are for the project's own code."""
        return self.screened.clean

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write a parameter file for `advise`, `--config` and `gym.make("CBMP-v0", config=path)`.

        Args:
            path: The file. The warnings, the marks and the units are stored in it too.
            overwrite: Whether to replace a file that exists.

        Raises:
            ValueError: If the file exists, or cannot be written.
        """
        files.write_text(path, parameter_file.as_toml(self.asset, self.origins), overwrite)

    def plot(self, path: files.PathLike | None = None, overwrite: bool = False) -> Any:
        """Draw the readings against the fitted mean and its 95% band.

        Args:
            path: Where to save the picture, if anywhere.
            overwrite: Whether to replace a file that exists.

        Returns:
            The matplotlib figure.
        """
        from baselines.advice.fitting import picture
        from cbm_envs.drawing import figures

        figure = picture.draw(self.asset, self.readings)
        if path is not None:
            figures.save(figure, path, overwrite)
        return figure
