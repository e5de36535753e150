"""From a file of wear readings to advice. This writes fit.png and policy.png."""

from pathlib import Path

import baselines
import exact

READINGS = Path(__file__).parents[1] / "docs/examples/simulated-readings.csv"


def main() -> None:
    fit = baselines.fit(
        READINGS,
        failure_level=10,
        new_level=0,
        preventive_cost=2000,
        corrective_cost=12000,
        revenue=40,
        planning_time=14,
    )
    print(f"Fitted to {fit.summary}.", *fit.warnings, sep="\n")
    for advice in baselines.advise(fit)[:3]:
        print(f"{advice.unit}: {advice.text}")

    fit.plot("fit.png", overwrite=True)
    exact.plot(fit.model, path="policy.png", overwrite=True)


if __name__ == "__main__":
    main()
