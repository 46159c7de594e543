"""One folder of baselines a problem, and one entry here that registers it."""

from katinv_baselines._problems import (
    lost_sales,
    multi_class,
    newsvendor,
    periodic_lost_sales,
    unit_backlog,
)

FAMILIES = (
    newsvendor.FAMILY,
    multi_class.FAMILY,
    unit_backlog.FAMILY,
    lost_sales.FAMILY,
    periodic_lost_sales.FAMILY,
)
