"""The right values of misprinted cells. The tests get each by a calculation of their own."""

# Table 1.1 at M = 0.5, by sample size.
BIAS_LIMITS = {5: 1.030, 10: 1.020, 15: 1.015, 20: 1.011}

# Table 1.2, by instance.
GAMMA_BIASES = {"gamma8-n5-M0.95": 1.050}

# Table 1.3's controllable and total savings in percent, by instance.
QR_SAVINGS = {
    "qr-n10-L1-p1-Q15": (3.88, 0.93),
    "qr-n10-L1-p1-Q30": (1.83, 0.22),
    "qr-n10-L1-p5-Q15": (13.97, 4.41),
    "qr-n10-L1-p5-Q30": (8.57, 1.40),
    "qr-n10-L1-p15-Q15": (26.10, 10.09),
    "qr-n10-L1-p15-Q30": (17.95, 3.67),
    "qr-n10-L5-p1-Q15": (15.14, 7.29),
    "qr-n10-L5-p1-Q30": (9.36, 2.57),
    "qr-n10-L5-p5-Q15": (34.61, 21.22),
    "qr-n10-L5-p5-Q30": (25.29, 9.69),
    "qr-n10-L5-p15-Q15": (50.86, 36.23),
    "qr-n10-L5-p15-Q30": (40.50, 19.47),
}

# Table 3.1's delay, and saving in percent, by instance.
DELAYS_AND_SAVINGS = {"cv0.1-L75-p0.7-K10": (8.53, 0.33)}
