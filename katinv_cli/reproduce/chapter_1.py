"""Tables 1.1 to 1.4."""

from typing import Any

from katinv_baselines import make_baseline
from katinv_cli.reproduce import corrections
from katinv_cli.reproduce.comparison import Comparison, compare, misprint, printed_rows
from katinv_gym import make_problem


def _policies(instance: str) -> tuple[Any, Any]:
    """Return the plug-in and the biased policy of a Newsvendor instance."""
    problem = make_problem("Newsvendor", instance)
    return make_baseline("plug-in", problem), make_baseline("biased", problem)


def table_1_1() -> Comparison:
    """Recompute Table 1.1, the optimal bias for normal demand."""
    table = Comparison("1.1", "the optimal bias for normal demand", "within 0.001.")
    reason = "(1.16) is 0/0 at M = 0.5. The print has only its square root; ours is the limit."
    for row in printed_rows("table_1_1"):
        n, ratio = row["sample_size"], float(row["critical_ratio"])
        bias = _policies(f"normal-n{n}-M{ratio}")[1].params["bias"]
        limit = misprint(corrections.BIAS_LIMITS[int(n)] if ratio == 0.5 else None, 0.001, reason)
        table.add(f"M={ratio} n={n}", compare("bias", bias, row["bias"], 0.001, limit))
    return table


def table_1_2() -> Comparison:
    """Recompute Table 1.2, the optimal bias for gamma demand."""
    table = Comparison("1.2", "the optimal bias for gamma demand", "rounded, within 0.001.")
    for row in printed_rows("table_1_2"):
        shape, n, ratio = row["shape"], row["sample_size"], float(row["critical_ratio"])
        instance = f"gamma{shape}-n{n}-M{ratio}"
        bias = round(_policies(instance)[1].params["bias"], 3)
        slip = misprint(corrections.GAMMA_BIASES.get(instance), 0.0005, "(1.18) gives ours.")
        table.add(f"M={ratio} r={shape} n={n}", compare("bias", bias, row["bias"], 0.001, slip))
    return table


def table_1_3() -> Comparison:
    """Recompute Table 1.3, the savings from biasing in the (Q, r) model."""
    table = Comparison("1.3", "biasing in the (Q, r) model", "within a unit of the last digit.")
    reason = "The savings for n = 10 are up to 0.3 points from the formulas of section 1.5."
    for row in printed_rows("table_1_3"):
        instance = "qr-n{sample_size}-L{lead_time}-p{backorder_cost}-Q{lot_size}".format(**row)
        plug_in, biased = _policies(instance)
        cells = [compare("bias", biased.params["bias"], row["bias"], 0.01)]
        left_out = {"controllable": plug_in.problem.costs.fixed, "total": 0.0}
        rights = corrections.QR_SAVINGS.get(instance, (None, None))
        for (name, fixed), right in zip(left_out.items(), rights, strict=True):
            saving = 100 * (plug_in.exact_cost - biased.exact_cost) / (plug_in.exact_cost - fixed)
            printed = row[f"{name}_saving_pct"]
            slip = misprint(right, 0.01, reason)
            cells.append(compare(f"{name} saving %", saving, printed, 0.1, slip))
        table.add(instance, *cells)
    return table


def table_1_4() -> Comparison:
    """Recompute Table 1.4, biasing for a service level."""
    tolerances = (
        "within 0.001, with Aσ = 5 and D = 0; the text's Q = 20 and π = 1 give other costs."
    )
    table = Comparison("1.4", "biasing for a service level", tolerances)
    for row in printed_rows("table_1_4"):
        n, level = row["sample_size"], float(row["service_level"])
        plug_in, biased = _policies(f"service-n{n}-a{level}")
        ours = {
            "plug_in_service": plug_in.exact_service,
            "plug_in_cost": plug_in.exact_cost,
            "bias": biased.params["bias"],
            "biased_cost": biased.exact_cost,
        }
        cells = (compare(k.replace("_", " "), value, row[k], 0.001) for k, value in ours.items())
        table.add(f"n={n} α={level}", *cells)
    return table


TABLES = {"1.1": table_1_1, "1.2": table_1_2, "1.3": table_1_3, "1.4": table_1_4}
FIGURES: dict[str, Any] = {}
