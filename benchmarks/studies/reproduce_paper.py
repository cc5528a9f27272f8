"""Run the experiments of Baitairian et al. with this package."""

from benchmarks.studies import paper_counties, paper_simulation
from benchmarks.study import ROOT, options, show

PAGE = "paper.md"


def main() -> None:
    arguments = options(__doc__).parse_args()
    intervals, simulation_plot = paper_simulation.intervals(arguments)
    show(PAGE, "intervals", intervals, arguments)
    show(None, "oracle", paper_simulation.oracle_gamma(), arguments)
    show(None, "bootstrap", paper_simulation.bootstrap_check(arguments), arguments)
    bands, benchmarks, county_plot = paper_counties.counties(arguments)
    show(PAGE, "counties", bands, arguments)
    show(None, "critical gamma", paper_counties.critical_gammas(arguments), arguments)
    show(None, "benchmarks", benchmarks, arguments)
    show(None, "timings", paper_simulation.timings(arguments), arguments)
    folder = ROOT / "docs" / "images" if arguments.publish else arguments.runs
    folder.mkdir(exist_ok=True)
    simulation_plot.savefig(folder / "paper-simulation.png", dpi=110)
    county_plot.savefig(folder / "paper-counties.png", dpi=110)


if __name__ == "__main__":
    main()
