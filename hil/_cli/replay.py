"""hil replay"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil._cli import options
from hil._errors import BadInput


def command(
    folder: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="The folder of a run.")],
    settings: options.SetOpt = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A method of the run's. Repeatable; default all."),
    ] = None,
    out: options.OutFolderOpt = None,
    as_json: options.JsonOpt = False,
) -> None:
    """Measure a recorded run again, with no radio.

    --set takes fusion keys, such as fusion.method=nuclear. The run's folder is only read; --out
    writes the new result and its report to another. The designs are the stored ones, so no code of
    yours is run.
    """
    import msgspec

    from hil._jobs.replay import replay
    from hil._loop.journal import FolderJournal
    from hil._records.own.code import Record, read_record, write_record
    from hil._records.run_writer import RunWriter
    from hil._reports.text.progress import progress
    from hil._reports.text.table import print_lines, print_result
    from hil._scenario.load import parse_assignments

    if out is not None and out.resolve().is_relative_to(folder.resolve()):
        raise BadInput(f"--out {out}: a replay never writes in the run's folder; name another")
    code = read_record(folder)
    labels = {each.origin: each.name for each in code.methods if ":" in each.origin}
    labels |= {each.name: each.name for each in code.methods}
    names = [labels.get(n) or n.rpartition(":")[2].rpartition(".")[2] for n in method or ()]
    with progress() as watcher:
        outcome, cycles = replay(folder, parse_assignments(settings), names, watcher)
    if code.fusion:
        outcome.result.warnings.append(
            f"The run had a completion of your own, {code.fusion.name}. A replay imports nothing, "
            "so these errors and angles are those of fusion.method = "
            f"{outcome.scenario.fusion.method}."
        )
    if out is not None:
        from hil._reports.run.report import write_run_report

        writer = RunWriter(out, msgspec.structs.replace(outcome.scenario, record=False))
        write_record(writer.path, Record(methods=code.methods))
        journal = FolderJournal(writer, outcome.scenario)
        journal.true_walks(lambda: outcome.true_walks)
        journal.begin(cycles[-1].cycle)
        for name, detail in outcome.details.items():
            journal.series(name, detail)
        for cycle in cycles:
            writer.cycle(cycle)
        writer.result(outcome.result)
        write_run_report(writer.path, outcome)
        writer.finish()
    if as_json:
        print(msgspec.json.format(msgspec.json.encode(outcome.result)).decode())
    else:
        print_result(outcome.result, outcome.scenario.inr_limit_db)
        print_lines([f"Wrote {out} (open report.html)"] if out else [], sys.stdout)
