"""Judges a bottleneck's result from its scenario and its tables. It uses nothing of pigou's."""

import numpy as np


def utility(group, place, time):
    """The integral of a marginal utility from 8 o'clock."""
    if "value_of_time" in group:
        if place == "home":
            return group["value_of_time"] * (time - 8)

        def schedule(at):
            late = at - group["desired_arrival"]
            return np.maximum(-group["early_penalty"] * late, group["late_penalty"] * late)

        return group["value_of_time"] * (time - 8) + schedule(time) - schedule(8)
    if isinstance(line := group[place], dict):
        return (line["intercept"] + line["slope"] * (time + 8) / 2) * (time - 8)
    points, total = [[-1e3, line[0][1]], *line, [1e3, line[-1][1]]], 0
    for (start, low), (stop, high) in zip(points, points[1:], strict=False):  # noqa: RUF007
        if stop > start:
            near, far = np.clip(8, start, stop), np.clip(time, start, stop)
            total += (far - near) * (
                low + (high - low) * ((near + far) / 2 - start) / (stop - start)
            )
    return total


def cost(group, departure, arrival):
    """Against the best of all trips without a queue."""
    time = np.linspace(0, 16, 101)
    for _ in range(9):
        lost = utility(group, "work", time) - utility(group, "home", time)
        time = time[lost.argmin()] + (time[1] - time[0]) * np.linspace(-1, 1, 101)
    return utility(group, "work", arrival) - utility(group, "home", departure) - lost.min()


def toll_at(steps, time):
    """`steps` are rows of start, end and toll."""
    return sum((toll * ((start < time) & (time < end)) for start, end, toll in steps), 0 * time)


def optimal_toll(scenario, trip_costs, time):
    spare = [
        own - cost(group, time, time)
        for group, own in zip(scenario["groups"], trip_costs, strict=True)
    ]
    return np.maximum(np.max(spare, axis=0), 0)


def count_steps(tolls):
    """The fewest stacked rectangles: a toll needs its own unless an equal one stands before it."""
    count = 0
    for at, toll in enumerate(tolls):
        earlier = [each for each in tolls[:at] if each < toll * (1 + 1e-6)]
        count += toll > 0 and not (earlier and earlier[-1] > toll * (1 - 1e-6))
    return count


def best_rectangle(time, ceiling):
    """The largest area under a sampled curve, by trying every start."""
    return max(
        (np.minimum.accumulate(ceiling[at:]) * (time[at:] - time[at])).max()
        for at in range(len(time))
    )


def faults(scenario, curves, trip_costs, steps, revenue):
    """What is wrong with the slots in `curves` as an equilibrium with these costs and revenue."""
    capacity, pricing, found = scenario["capacity"], scenario["pricing"], []
    who = np.array(curves["group"])
    departure, arrival, toll = (
        np.array(curves[name]) for name in ("departure_time", "arrival_time", "toll")
    )
    allowed = 1e-6 * max(np.mean(trip_costs), 0.1)
    total_hours = sum(each["demand"] for each in scenario["groups"]) / capacity

    if pricing["scheme"] == "marginal":
        cap = pricing.get("max_toll", np.inf)
        if (toll > cap + allowed).any() or (
            (toll < cap - allowed) & (arrival > departure + 1e-6)
        ).any():
            found.append("a toll above the cap, or a queue under it")
    elif (np.abs(toll - toll_at(steps, arrival)) > allowed)[~np.isin(arrival, steps[:, :2])].any():
        found.append("tolls that are not the timetable's")
    if (np.diff(arrival) < -1e-9).any() or (departure > arrival + 1e-9).any():
        found.append("trips out of order")

    # Between two rows the bottleneck is either full, or idle and without a queue.
    passed, hours = np.diff(curves["cumulative"]), np.diff(arrival)
    idle = hours - passed / capacity > 1e-6 * total_hours
    if (passed / capacity - hours > 1e-6 * total_hours).any():
        found.append("more than the capacity")
    empty = [np.linspace(*arrival[at : at + 2], 50)[1:-1] for at in np.flatnonzero(idle)]
    away = np.geomspace(1e-6 * total_hours, 10, 400)
    empty = np.concatenate([*empty, arrival[0] - away, arrival[-1] + away])
    for group, stated in zip(scenario["groups"], trip_costs, strict=True):
        own, borne = who == group["name"], cost(group, departure, arrival) + toll
        if abs(passed[own[1:] & own[:-1]].sum() - group["demand"]) > 1e-5 * capacity * total_hours:
            found.append(f"{group['name']} has other than its demand")
        if np.abs(borne[own] - stated).max(initial=0) > allowed:
            found.append(f"{group['name']} bears another cost")
        if (
            min(borne.min(), (cost(group, empty, empty) + toll_at(steps, empty)).min())
            < stated - allowed
        ):
            found.append(f"{group['name']} could do better")
    if abs(passed @ (toll[1:] + toll[:-1]) / 2 - revenue) > 2e-3 * revenue + allowed * passed.sum():
        found.append("another revenue")
    return found
