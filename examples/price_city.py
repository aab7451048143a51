"""Price the bundled city: no tolls against marginal-cost tolls on every link."""

import pandas as pd

import pigou

city = pigou.example("city")
untolled = pigou.solve(city)
tolled = pigou.solve(pigou.vary(city, {"pricing.scheme": "marginal"}), start=untolled)


def figures(result: pigou.Result) -> dict[str, str]:
    summary = result.summary
    return {
        "status": summary["status"],
        "certified gap": f"{summary['gap']:.0e}",
        "trips": f"{summary['total_demand']:,.0f}",
        "vehicle-hours": f"{summary['total_travel_time'] / 60:,.0f}",
        "minutes a trip": f"{summary['total_travel_time'] / summary['total_demand']:.2f}",
        "revenue": f"{summary['revenue']:,.0f}",
    }


print(pd.DataFrame({"untolled": figures(untolled), "tolled": figures(tolled)}))
print(f"\nWelfare gain: {tolled.summary['welfare'] - untolled.summary['welfare']:,.0f}")
print("\nThe highest tolls:")
links = tolled.links.assign(untolled_flow=untolled.links["flow"])
columns = ["link_id", "from_node", "to_node", "untolled_flow", "flow", "time", "toll"]
print(links.nlargest(5, "toll")[columns].round(2).to_string(index=False))
