"""The two backtests on the data of the VN2 challenge. The defaults have its lead time and costs."""

INSTANCES = {
    "vn2-year": {"panel": "vn2-year"},
    "vn2": {"panel": "vn2"},
}
