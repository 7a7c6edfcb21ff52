"""`stimix list`."""

import tomllib

from stimix_cli import options, output


def command(json: options.Json = False) -> None:
    """List the built-in scenarios."""
    from stimix import built_in_scenarios

    titles = {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["title"]
        for name, path in built_in_scenarios().items()
    }
    if json:
        output.print_json({"scenarios": [{"name": name, "title": title} for name, title in titles.items()]})
        return
    width = max(map(len, titles))
    for name, title in titles.items():
        print(f"{name:<{width}}  {title}")
    output.note("\nRead one with: stimix check NAME. Copy one with: stimix init NAME")
