"""Run the experiments of Baitairian et al. with this package."""

from benchmarks.studies import paper_counties, paper_simulation
from benchmarks.study import RESULTS, options, show


def main() -> None:
    arguments = options(__doc__).parse_args()
    intervals, simulation_plot = paper_simulation.intervals(arguments)
    show("intervals", intervals, arguments)
    show("oracle", paper_simulation.oracle_gamma(), arguments)
    show("bootstrap", paper_simulation.bootstrap_check(arguments), arguments)
    bands, benchmarks, county_plot = paper_counties.counties(arguments)
    show("counties", bands, arguments)
    show("critical gamma", paper_counties.critical_gammas(arguments), arguments)
    show("benchmarks", benchmarks, arguments)
    show("timings", paper_simulation.timings(arguments), arguments)
    folder = RESULTS if arguments.publish else arguments.runs
    folder.mkdir(parents=True, exist_ok=True)
    simulation_plot.savefig(folder / "paper-simulation.png", dpi=110)
    county_plot.savefig(folder / "paper-counties.png", dpi=110)


if __name__ == "__main__":
    main()
