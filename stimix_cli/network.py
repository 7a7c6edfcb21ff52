"""`stimix network`."""

from typing import Annotated, Any

import typer

from stimix_cli import options, output


def command(
    scenario: options.Source,
    out: options.Out = None,
    start: Annotated[Any, options.time_option("When recording begins.")] = None,
    end: Annotated[Any, options.time_option("When it ends. By default, after 300,000 rows.")] = None,
    at: Annotated[Any, options.time_option("The picture's time. By default, the peak.")] = None,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    burn_in: options.BurnIn = None,
    by: options.By = None,
    seed: options.Seed = None,
    engine: options.Engine = "compiled",
    max_rows: Annotated[int | None, typer.Option(min=1, help="The most rows to record.")] = None,
    max_people: options.MaxPeople = None,
    max_events: options.MaxEvents = None,
    json: options.Json = False,
) -> None:
    """Record, check and draw the partnerships of one run."""
    from abm.networks.recording import network
    from abm.networks.result import write_files
    from abm.networks.window import time_within
    from stimix.errors import bad_key

    if at is not None and out is None:
        raise bad_key("--at", "is the time of the picture; add --out DIR to get one")
    model = options.load(scenario, settings, population, burn_in, strategy=strategy)
    net = network(
        model,
        seed=seed,
        start=start,
        end=end,
        engine=engine,
        max_rows=max_rows,
        max_people=max_people,
        max_events=max_events,
        by=by,
    )
    whole = (net.start, net.end) == (model.time.start, model.time.end)
    calendar = model.time.calendar
    run = calendar.span(model.time.start, model.time.end)
    part = "" if whole else f" (the run is {run}; see --start and --end)"
    output.note(f"Seed {net.seed}. Recorded from {calendar.span(net.start, net.end)}{part}")
    if out is not None:
        if at is not None:
            time_within(model, "--at", at, net.start, net.end, "the recorded window")
        folder = output.save(out, lambda stage: write_files(net, stage, at))
        output.note(f"Open {folder / 'network.html'} in a browser")

    counts = {"partnerships": len(net.partnerships), "transmissions": len(net.transmissions)}
    if notified := len(net.notifications):
        counts |= {"notified": notified, "notified_infected": int(net.notifications["infected"].sum())}
    if json:
        flows = net.who_infects_whom.stack().reset_index(name="count")
        tables = {"diagnostics": net.diagnostics, "mixing": net.mixing, "who_infects_whom": flows}
        tables["forward_reach"] = net.forward_reach
        if not net.partner_table.empty:
            tables["partner_table"] = net.partner_table
        about = {"seed": net.seed, "engine": engine, "start": net.start, "end": net.end, "trail": net.trail}
        output.print_json(about | counts | tables)
        return
    print(f"{counts['partnerships']:,} partnerships, {counts['transmissions']:,} transmissions")
    if notified:
        print(
            f"{notified:,} partners notified, {counts['notified_infected'] / notified:.0%} of them infected"
        )
    reach = net.forward_reach.iloc[-1]
    print(
        f"Forward-reachable set: one person could have reached {output.number(reach['people'])} people "
        f"(± {output.number(reach['standard_error'])}) by {calendar.named(net.end)}\n"
    )
    table = net.diagnostics
    errors = table["standard_error"].map(output.number, na_action="ignore").fillna("")
    output.print_table(table.assign(standard_error=errors), "Diagnostics")
    if not net.partner_table.empty:
        output.print_table(net.partner_table, "People by their partners: groups.size, and the window's mean")
    mixing = net.mixing[(net.mixing["group"] <= net.mixing["partner_group"]) & (net.mixing["target"] > 0)]
    if len(net.who_infects_whom) <= 8:
        output.print_table(mixing, f"Mixing against M, in partnerships per {model.time.unit}")
        flows = net.who_infects_whom.rename_axis(index="")
        output.print_table(flows, "Who infects whom (from the row to the column)", index=True)
    else:
        output.note("Mixing and who infects whom are too wide to print; see --out or --json")
