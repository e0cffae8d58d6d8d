/* Written by `python -m tools.description`. Edit tools/description/gauge.py instead. */
#define SOH_GAUGE_EXPECTED_ANSWER 0x0987205fu
