"""What the tests of designs share."""

import warnings

import highspy

import pigou


def two_classes(**pricing):
    """40 cars and 160 vans, on roads that take 10 + x / 10 and 20 + x / 100."""
    road = {"from_node": 1, "to_node": 2, "delay": "polynomial"}
    links = [road | {"free_flow_time": 10, "a1": 0.1}, road | {"free_flow_time": 20, "a1": 0.01}]
    classes = [
        {
            "name": name,
            "value_of_time": 60,
            "demand": [{"origin": 1, "destination": 2, "demand": q}],
        }
        for name, q in (("car", 40), ("van", 160))
    ]
    return pigou.load({"network": {"links": links}, "classes": classes, "pricing": pricing})


def exported_optimum(problem, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pigou.export(problem, folder / "design.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
    highs.readModel(str(folder / "design.lp"))
    highs.run()
    return highs.getObjectiveValue()
