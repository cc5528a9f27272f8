"""Real tables that other people collected. The package ships none of them."""

import os
from pathlib import Path

import pandas as pd

from sharpbounds.errors import DataWarning, InputError, row_number, warn

NHEFS_FORMULA = (
    "wt82_71 ~ smkintensity82_71 | sex + race + age + education + smokeintensity + smokeyrs"
    " + exercise + active + wt71"
)
PM25_FORMULA = (
    "CMR ~ PM2.5 | healthfac_2005_1999 + log(population_2000) + SES_index_2010"
    " + civil_unemploy_2010 + log(median_HH_inc_2010) + femaleHH_ns_pct_2010 + vacant_HHunit_2010"
    " + owner_occ_pct_2010 + eduattain_HS_2010 + pctfam_pover_2010"
)

_NHEFS_FACTORS = (
    *("sex", "race", "education", "exercise", "active"),
    *("marital", "birthplace", "alcoholfreq", "alcoholtype"),
    *("hbp", "diabetes", "hbpmed", "boweltrouble", "pica", "birthcontrol"),
)
_PM25_YEAR = 2010
_PM25_FILES = {
    "County_annual_PM25_CMR.csv": ("Year", "PM2.5", "CMR"),
    "County_RAW_variables.csv": (
        *("healthfac_2005_1999", "population_2000", "civil_unemploy_2010", "median_HH_inc_2010"),
        *("femaleHH_ns_pct_2010", "vacant_HHunit_2010", "owner_occ_pct_2010"),
        *("eduattain_HS_2010", "pctfam_pover_2010"),
    ),
    "County_SES_index_quintile.csv": ("SES_index_2010",),
}


def load_nhefs() -> pd.DataFrame:
    """The NHANES I Epidemiologic Follow-up Study: 1,629 smokers seen in 1971 and 1982.

    `NHEFS_FORMULA` relates the change in weight (kg) to the change in cigarettes a day. Coded
    categories are categoricals. The table comes from the package `causaldata`.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds(sb.datasets.NHEFS_FORMULA, sb.datasets.load_nhefs())
    """
    try:
        from causaldata import nhefs
    except ImportError as error:
        raise ImportError(
            "The NHEFS table comes from the package causaldata, which is not installed. "
            "Install it with: pip install causaldata"
        ) from error
    table = nhefs.load_pandas().data.copy()
    for name in _NHEFS_FACTORS:
        codes = pd.to_numeric(table[name].astype(object))
        table[name] = pd.Categorical(codes, categories=sorted(map(int, codes.dropna().unique())))
    return table


def load_pm25(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Fine particles and cardiovascular mortality in 2,132 US counties in 2010.

    `folder` holds the US EPA's three files (Wyatt et al. 2020): County_annual_PM25_CMR.csv,
    County_RAW_variables.csv and County_SES_index_quintile.csv. `PM25_FORMULA` relates deaths per
    100,000 to PM2.5 (µg/m³). `FIPS` and `state` are zero-padded codes; cluster by `state`.

    Example:
        >>> import sharpbounds as sb
        >>> counties = sb.datasets.load_pm25("pm25")
        >>> fit = sb.apo_bounds(sb.datasets.PM25_FORMULA, counties, clusters="state")
    """
    paths = [Path(os.path.expanduser(folder)) / name for name in _PM25_FILES]
    if absent := [path.name for path in paths if not os.path.isfile(path)]:
        raise InputError(
            f"The folder '{folder}' lacks {', '.join(absent)}. Give the folder that holds the "
            "three files of the US EPA's county data on PM2.5 and mortality (Wyatt et al. 2020)."
        )
    annual, *others = (_read_counties(path) for path in paths)
    table = _once_each(annual[annual["Year"] == _PM25_YEAR], paths[0])
    if table.empty:
        raise InputError(f"{paths[0].name} has no rows for {_PM25_YEAR}. Use the EPA's whole file.")
    for path, other in zip(paths[1:], others, strict=True):
        unmatched = sorted(set(table["FIPS"]) ^ set(other["FIPS"]))
        if unmatched:
            warn(
                f"{len(unmatched):,} counties, such as FIPS {unmatched[0]}, are in only one of "
                f"{paths[0].name} and {path.name}, so they can't be analysed. "
                "Check that both files are whole.",
                DataWarning,
            )
        new = ["FIPS", *(name for name in other.columns if name not in table.columns)]
        table = table.merge(_once_each(other[new], path), on="FIPS", how="left")
    table.insert(1, "state", table["FIPS"].str[:2])
    return table.sort_values("FIPS", ignore_index=True)


def _read_counties(path: Path) -> pd.DataFrame:
    remedy = "Use the file as the EPA published it: comma-separated, with one header row."
    try:
        table = pd.read_csv(path, dtype={"FIPS": str}).dropna(how="all")
    except (ValueError, OSError) as error:
        raise InputError(f"Can't read {path.name}: {str(error).strip()}. {remedy}") from error
    for name in ("FIPS", *_PM25_FILES[path.name]):
        if name not in table.columns:
            header = ",".join(table.columns)[:60]
            raise InputError(
                f"{path.name} has no column '{name}'; its first line reads '{header}'. {remedy}"
            )
        numbers = pd.to_numeric(table[name], errors="coerce")
        invalid = numbers.isna() & table[name].notna()
        if name == "FIPS":
            invalid = ~numbers.between(1_000, 99_999) | (numbers % 1 != 0)
        elif name == "Year":
            invalid = numbers % 1 != 0
        if invalid.any():
            row = invalid.idxmax()
            raise InputError(
                f"'{name}' is '{table[name][row]}' in row {row_number(row)} of {path.name}, which "
                f"is not a valid number for it. {remedy}"
            )
        table[name] = numbers
    # One file has 1001 where the others have "01001".
    table["FIPS"] = table["FIPS"].astype(int).astype(str).str.zfill(5)
    return table.loc[:, ~table.columns.str.startswith("Unnamed:")]


def _once_each(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    repeated = table["FIPS"][table["FIPS"].duplicated()]
    if len(repeated):
        raise InputError(
            f"County {repeated.iloc[0]} appears more than once in {path.name}. Remove the copies."
        )
    return table
