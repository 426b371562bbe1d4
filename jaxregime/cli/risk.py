"""`jaxregime risk`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxregime.cli import options
from jaxregime.cli.options import check_destination, option
from jaxregime.cli.reading import Read, naming_example, reads_returns
from jaxregime.cli.repeating import provenance
from jaxregime.cli.running import print_json, running, warn_of
from jaxregime.errors import InputError


@reads_returns
def risk(
    context: typer.Context,
    read: Read,
    holdings: options.Holdings = None,
    value: options.Value = None,
    quantities: options.Quantities = False,
    horizon: Annotated[int, option("Questions", "Also give the risk over this many periods.")] = 1,
    trade: Annotated[
        str | None, option("Questions", "Money to buy or sell, as in A=-50000.", metavar="TRADE")
    ] = None,
    shock: Annotated[
        str | None,
        option("Questions", "Moves to test, as in SPY=-10%. Other assets follow.", metavar="MOVES"),
    ] = None,
    model: Annotated[
        str | None,
        option(
            "Model",
            "Any model that `jaxregime fit` takes.",
            metavar="NAME",
            show_default="regime-dcc",
        ),
    ] = None,
    track_record: Annotated[
        bool, option("Model", "Whether to test the model's past forecasts of this book.")
    ] = True,
    seed: Annotated[int, option("Model", "The seed of the fit and the simulation.")] = 0,
    state: Annotated[
        Path | None,
        option("Every day", "Keep the fit and the settings here between runs.", metavar="FILE"),
    ] = None,
    refit: Annotated[int, option("Every day", "Fit again after this many periods.")] = 60,
    as_json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write a one-page report, the tables and the fit here."),
    ] = None,
) -> None:
    """How much a book can lose, where that comes from, and whether to believe it."""
    with running() as cautions:
        from jaxregime.data import arguments
        from jaxregime.data.book import make_book
        from jaxregime.decisions import routine
        from jaxregime.decisions.risk import Question, Risk, estimator_of
        from jaxregime.report.risk_report import RiskReport
        from jaxregime.results.storage import make_folder

        arguments.whole_number("--refit", refit, 1, 10**9)
        check_destination(state)
        saved = routine.RiskState.read(state) if state else None
        book = {"holdings": holdings, "value": value, "quantities": quantities}
        settings, reused = _settings(read, book, model, saved.settings if saved else {})
        example = "files" not in settings["reader"]
        if example and state and not saved and holdings is None:
            raise InputError(f"There is no {state} yet. To start it, name a FILE and --holdings.")
        estimator = estimator_of(settings["model"], seed)
        reading = warn_of(read(**settings["reader"], book=True))
        returns = routine.joined(saved, reading)
        with naming_example(example):
            held = make_book(returns=returns, prices=reading.prices, **settings["book"])
        question = Question.of(returns, held, horizon, (0.01, 0.025), seed, shock)
        proposal = None if trade is None else question.trade(trade)
        if out is not None:
            make_folder(out)

        if state is None:
            found = Risk(estimator.fit(question.sample(estimator, returns)), question)
            changes, events = None, []
        else:
            morning = returns, estimator, question, settings, refit, track_record
            found, later = routine.run_morning(saved, *morning)
            changes, events = routine.changes(found, later), later._latest["events"]
            if later is not saved:
                later.save(state)
        traded = None if proposal is None else found._holding(proposal)
        notes = [*reused, *reading.notes]
        report = RiskReport(found, notes, traded, changes, events, track_record, example)
        everything = report.to_dict()
        cautions.extend(line for line in report.since() if line.startswith("BREACH"))
        cautions.extend([found.verdict] if track_record and found._record[2] else [])

        if out is not None:
            from jaxregime.report.page import Run
            from jaxregime.report.risk_page import export_risk  # brings matplotlib

            export_risk(report, out, Run([*notes, *found.notes], cautions, **provenance(context)))
        if as_json:
            print_json(everything | {"warnings": cautions})
        else:
            from jaxregime.report.terminal import show_risk

            show_risk(report)
        if out is not None:
            typer.echo(f"Wrote {out / 'report.html'}, with the tables beside it.", err=True)


def _settings(read: Read, book: dict, model: str | None, saved: dict) -> tuple[dict, list[str]]:
    """What was given, and the saved settings for what was not. Paths are made absolute."""
    given = {name: value for name, value in read.keywords.items() if value not in (None, [])}
    if "files" in given:
        given["files"] = [str(file.expanduser().absolute()) for file in given["files"]]
    text, reused = book["holdings"], []
    if text is not None and ("=" not in text or (len(text) < 256 and Path(text).is_file())):
        book = book | {"holdings": str(Path(text).expanduser().absolute())}
    if text is None and saved and saved["book"]["holdings"] is not None:
        book = saved["book"] | {name: value for name, value in book.items() if value}
        reused = [f"The holdings are given as in the last run: {book['holdings']}."]
    elif text is None and saved:
        book = book | {"value": book["value"] or saved["book"]["value"]}
    reader = saved.get("reader", {}) | given
    return {
        "reader": reader,
        "book": book,
        "model": model or saved.get("model", "regime-dcc"),
    }, reused
