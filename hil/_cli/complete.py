"""hil complete"""

import json
from pathlib import Path
from typing import Annotated

import typer

from hil._cli.options import JsonOpt, OutFileOpt, check_output, warn
from hil._errors import BadInput

_METHODS = ("auto", "nuclear")


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The samples, as .npz or .mat.")],
    out: OutFileOpt,
    method: Annotated[
        str, typer.Option("--method", metavar="NAME", help="auto, or nuclear: the paper's.")
    ] = "auto",
    as_json: JsonOpt = False,
) -> None:
    """Complete a low-rank matrix from some of its entries.

    FILE holds `samples`, and either `mask` (1 where a sample was kept) or NaN where samples are
    missing. It may hold noise_cov, waveforms and rank. The result holds `matrix` and `rank`.
    """
    import solver
    from hil._formats.arrays import FORMAT, write_arrays
    from hil._formats.samples_file import read_samples
    from hil._formats.variables import Variables

    method = method.strip().lower()
    if method not in _METHODS:
        raise BadInput(f"--method {method}: expected {' or '.join(_METHODS)}")
    check_output(out, file)
    variables = Variables(file)
    arguments = read_samples(variables)
    try:
        done = solver.complete(**arguments, method=method)
    except ValueError as error:
        raise variables.refusal(error) from None
    write_arrays(out, {"matrix": done.matrix, "rank": done.rank})

    kept = float((arguments["mask"] != 0).mean())
    warnings = [*variables.warnings(), *done.warnings]
    if kept == 1 and "mask" not in variables:
        warnings.append(f"{file} holds no mask and no NaN, so every entry counts as a sample.")
    warn(warnings)
    rows, columns = done.matrix.shape
    if as_json:
        report = {
            "format": FORMAT,
            "out": str(out),
            "method": method,
            "shape": [rows, columns],
            "kept_fraction": kept,
            "rank": int(done.rank),
            "undetermined_rows": done.undetermined_rows,
            "undetermined_columns": done.undetermined_columns,
            "warnings": warnings,
        }
        print(json.dumps(report, indent=2))
    else:
        print(f"Wrote {out}: {rows} x {columns}, rank {done.rank}, from {kept:.0%} of its entries.")
