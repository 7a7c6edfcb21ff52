"""`stimix turnover`."""

from typing import Annotated, Any

from stimix_cli import options, output

_MOST_PRINTED = 12  # groups in a matrix; of more, the rates are listed


def command(
    scenario: options.Source,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    time: Annotated[Any, options.time_option("Show the rates in force then. By default, the start.")] = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Show the rates between groups, entry shares and durations."""
    import pandas as pd

    from stimix.plumbing.arrays import ratio
    from stimix.scenario import as_time, check_time

    model = options.load(scenario, settings, strategy=strategy)
    time = model.time.start if time is None else as_time(model, "--time", time)
    check_time("--time", time, model)
    solution, names = model.rules.period_at(time).turnover, list(model.groups.names)
    rates = pd.DataFrame(solution.rates, index=pd.Index(names, name="from \\ to"), columns=names)
    groups = pd.DataFrame(
        {
            "group": names,
            "share": ratio(model.groups.size, sum(model.groups.size)),
            "entry_share": solution.entry_share,
            "duration": solution.durations,
        }
    )
    if json:
        found = {
            "rates": solution.rates,
            "entry_share": solution.entry_share,
            "durations": solution.durations,
        }
        facts = {"solved": solution.solved, "unique": solution.unique, "adjusted": solution.adjusted}
        output.print_json({"groups": names, "time": time} | found | facts)
    else:
        print(f"{model.title}\n")
        if len(names) > _MOST_PRINTED:
            moving = rates.rename_axis(index="from", columns="to").stack()
            rates_shown = moving[moving > 0].reset_index(name="rate").set_index("from")
        else:
            rates_shown = rates
        output.print_table(rates_shown, f"Turnover per person and {model.time.unit}", index=True)
        output.print_table(groups, f"Starting shares, entry shares and mean durations ({model.time.unit})")
        if not solution.solved:
            print(
                "The scenario gives these rates." if solution.rates.any() else "The scenario has no turnover."
            )
        elif solution.unique:
            print("The solution is unique.")
        else:
            print(
                "The solution is not unique: this is the one of least norm. Add constraints to pin it down."
            )
        for adjustment in solution.adjusted:
            print(f"Taken as rounded: {adjustment}.")
    if out is not None:
        output.save(out, {"rates.csv": rates.reset_index(), "groups.csv": groups})
