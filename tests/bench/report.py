"""The results as Markdown tables and as a chart."""
from . import history
from .whole import ALONE


def table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def targets(results):
    """Each target that was measured: its name, our figure, the yardstick, the must and the goal."""
    if relay := results.get("relay"):
        for name, load, ours, must, goal in (
                ("CPU per 4 KiB session, allowed client", "4 KiB", "mailmire", 1.1, 0.8),
                ("The same, unlisted client", "4 KiB", "mailmire, unlisted", 1.3, 1.0),
                ("CPU per 1 MiB message", "1 MiB", "mailmire", 1.25, 1.0),
                ("Transparent relay, 4 KiB, allowed client", "4 KiB", "transparent", 0.9, 0.6),
                ("The same, unlisted client", "4 KiB", "transparent, unlisted", 0.9, 0.6),
                ("Transparent relay, 1 MiB", "1 MiB", "transparent, unlisted", 0.9, 0.6)):
            yield (name, relay[load][ours]["cpu_us"], relay[load]["HAProxy"]["cpu_us"],
                   "{:,.0f} µs", "HAProxy", must, goal)
        yield ("CPU per 4 KiB session, allowed client", relay["4 KiB"]["mailmire"]["cpu_us"],
               relay["4 KiB"]["nginx"]["cpu_us"], "{:,.0f} µs", "nginx", 1.0, 1.0)
    if whole := results.get("whole"):
        for name, must, goal in (("transparent, with the milter", 1.5, 1.25),
                                 ("inspecting", 1.7, 1.5)):
            yield (f"CPU of the whole server, {name}", whole[name]["cpu_us"],
                   whole[ALONE]["cpu_us"], "{:,.0f} µs", ALONE, must, goal)
        for name in [name for name in whole if name != ALONE]:
            added = whole[name]["ms"] - whole[ALONE]["ms"]
            yield (f"Delay added for a known sender, {name}", added, 2, "{:.1f} ms", "the goal",
                   2.5, 1.0)
    if hold := results.get("hold"):
        yield ("Memory per trapped client", hold["mailmire"]["bytes"], 300, "{:,.0f} B",
               "the limit", 1.0, 0.85)
        yield ("CPU per dripped line", hold["mailmire"]["line_us"], hold["endlessh"]["line_us"],
               "{:.1f} µs", "endlessh", 1.25, 1.0)
    if "history" in results:
        yield from history.targets(results["history"])
    if delay := results.get("delay"):
        yield ("p99 of a delivery among 18,000 trapped", delay["crowded_ms"], delay["alone_ms"],
               "{:.2f} ms", "with none", 1.5, 1.1)


def target_row(name, ours, theirs, unit, yardstick, must, goal):
    ratio = ours / theirs
    verdict = "goal met" if ratio <= goal else "goal missed" if ratio <= must else "MUST MISSED"
    return [name, unit.format(ours), f"{unit.format(theirs)}, {yardstick}", f"{ratio:.2f}",
            f"{must} / {goal}", verdict]


def session_rows(load, servers):
    return [[load, name, f"{cost['cpu_us']:,.0f} µs", f"{cost['per_second']:,.0f}"]
            for name, cost in servers.items()]


def cell(cost, key, unit):
    return unit.format(cost[key]) if key in cost else ""


def markdown(results):
    parts = [table(["Measure", "mailmire", "Beside", "Ratio", "Must / goal", "Result"],
                   [target_row(*target) for target in targets(results)])]
    rows = [row for load, servers in results.get("relay", {}).items()
            for row in session_rows(load, servers)]
    if growth := results.get("growth"):
        rows += session_rows("4 KiB, scattered", growth["sessions"])
        parts.append(f"A million list entries load in {growth['load_s']:.2f} s.\n")
    rows += session_rows("4 KiB, with names and SPF", results.get("new-sender", {}))
    if kept := results.get("history"):
        rows += session_rows("4 KiB", kept["sessions"])
        parts.append(table(
            [f"Search of {kept['records']:,} records ({kept['file_bytes'] >> 20} MB)", "Time"],
            [[name, f"{ms:.0f} ms"] for name, ms in kept["search_ms"].items()]))
    if rows:
        parts.append(table(["Session", "Server", "CPU", "Sessions a second"], rows))
    if whole := results.get("whole"):
        parts.append(table(
            ["4 KiB by STARTTLS, RSA-2048", "CPU in all", "Of which mailmire", "Session",
             "Session without TLS"],
            [[name, cell(cost, "cpu_us", "{:,.0f} µs"), cell(cost, "own_cpu_us", "{:,.0f} µs"),
              cell(cost, "tls_ms", "{:.1f} ms"), cell(cost, "ms", "{:.1f} ms")]
             for name, cost in whole.items()]))
    if hold := results.get("hold"):
        parts.append(table(
            ["Holding", "Process memory", "Kernel memory, both ends", "CPU per line"],
            [[name, cell(cost, "bytes", "{:,.0f} B"), cell(cost, "kernel_bytes", "{:,.0f} B"),
              cell(cost, "line_us", "{:.1f} µs")] for name, cost in hold.items()]))
    if redis := results.get("redis"):
        parts.append(table(
            ["Redis's own CPU", "For", "In all", "On each master"],
            [[store, work, f"{sum(cpu):,.0f} µs", ", ".join(f"{part:,.0f}" for part in cpu)]
             for store, costs in redis.items() for work, cpu in costs.items()]))
    if api := results.get("api"):
        parts.append(table(["At 2,000 a second", "p50", "p99", "mailmire's wake-ups"], [
            [row["series"], f"{row['p50_ms']:.3f} ms", f"{row['p99_ms']:.3f} ms",
             f"{row['wake_ups']:.1f}"] for row in api]))
    return "\n".join(parts)


def panel(left, top, title, bars):
    shapes = [f'<text x="{left}" y="{top}" font-weight="bold">{title}</text>']
    for row, (name, value) in enumerate(bars.items()):
        y, width = top + 12 + 24 * row, 190 * value / max(bars.values())
        colour = "#1a7f5a" if name.startswith("mailmire") else "#9aa4b1"
        shapes += [f'<text x="{left}" y="{y + 13}">{name}</text>',
                   f'<rect x="{left + 125}" y="{y}" width="{width:.0f}" height="17" '
                   f'fill="{colour}"/>',
                   f'<text x="{left + 131 + width:.0f}" y="{y + 13}">'
                   f'{value:,.{int(value < 50)}f}</text>']
    return shapes


def chart(results):
    def pick(costs, key, *names):
        return {name: costs[name][key] for name in names}

    relay, hold = results["relay"], results["hold"]
    shapes = [
        *panel(20, 30, "CPU per 4 KiB session, µs",
               pick(relay["4 KiB"], "cpu_us",
                    "mailmire", "mailmire, unlisted", "HAProxy", "nginx")),
        *panel(420, 30, "CPU per 1 MiB message, µs",
               pick(relay["1 MiB"], "cpu_us", "mailmire", "HAProxy", "nginx")),
        *panel(20, 175, "Memory per held client, bytes",
               pick(hold, "bytes", "mailmire", "endlessh", "nginx")),
        *panel(420, 175, "CPU per dripped line, µs", pick(hold, "line_us", "mailmire", "endlessh"))]
    return "\n".join([
        '<svg xmlns="http://www.w3.org/2000/svg" width="810" height="275" font-size="13" '
        'font-family="sans-serif">', '<rect width="810" height="275" fill="white"/>', *shapes,
        "</svg>\n"])
